"""The kinds of design variable.

Algorithms move in the unit box. A variable maps its coordinate in [0, 1] to a value; a discrete one with `n` levels
gives each level a cell of width `1 / n`. A vector stands for its `elements`, and only those have coordinates.
"""

import inspect
import math
import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from swarmdist.errors import InputError, at, shorten, suggest
from swarmdist.validation import Count, Number, OneOrMany, Positive, Validated, Whole

Value = float | int | bool | str
Design = dict[str, Any]

MOST_CHOICES = 10_000
MAX_LEVELS = 10**15
MAX_VARIABLES = 1000

_KINDS: dict[str, type["Variable"]] = {}  # by their `type` in a study file. Each class enters itself
_PERCENTAGE = re.compile(r"\s*(\d{1,2}(?:\.\d*)?|\.\d+)\s*%\s*")


def _plain(given: Any) -> Any:
    """A value in Python's types, with a tuple for any array or list."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, list | tuple):
        return tuple(map(_plain, given))
    return given


def _each(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    plain = _plain(given)
    return tuple(map(validate, plain)) if isinstance(plain, tuple) else validate(plain)


_PerElement = WrapValidator(_each)  # in a vector, and only there, such a field may be a tuple


class Variable(Validated):
    """A design variable. Every kind takes these keys.

    Args:
        size: Makes it a vector. `low`, `high`, `start` and `tolerance` may then be lists, which also give the size.
        start: Its value in the baseline, the design that is simulated first. Without one, that has the middle of its
            range.
        when: A cheap condition, or one for each element. While it is false, the variable holds its `start`, or else its
            first value.
    """

    # What kind of variable it is. Other code asks these, and never tests for a class.
    is_continuous: ClassVar[bool] = False  # it takes every value in its range
    is_range: ClassVar[bool] = False  # it has a numeric `low` and `high`
    is_integer: ClassVar[bool] = False  # it takes every whole number in its range, as a binary does too
    is_ordered: ClassVar[bool] = True  # neighbouring levels are more alike than distant ones
    is_permutation: ClassVar[bool] = False  # its elements all differ
    takes_tolerance: ClassVar[bool] = False
    implied_by: ClassVar[str | None] = None  # the key that stands for this kind in a table with no `type`

    size: Count | None = None
    start: Annotated[Any, BeforeValidator(_plain)] = None
    when: str | None = None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if not inspect.isabstract(cls):
            _KINDS.setdefault(cls.__name__.lower(), cls)

    @model_validator(mode="after")
    def _check_all(self) -> Self:
        for key, values in self._arrays().items():
            if not values or len(values) != self.length:
                raise InputError(
                    f"there are {len(values)} values for {self.length} elements. Give one for each.", (key,)
                )
        if self.length is None:
            self._check()
            self._check_start()
        elif self.length > MAX_VARIABLES:
            raise InputError(f"there are {self.length:,} elements, and the limit is {MAX_VARIABLES:,}. Use fewer.")
        assert self.elements  # each is checked as it is made
        return self

    def _check(self) -> None:
        """Refuse a scalar whose keys do not go together."""

    def _check_start(self) -> None:
        if self.start is None:
            return
        if not isinstance(self.start, Value) or self.coordinate(self.start) is None:
            raise InputError(f"{shorten(repr(self.start))} is not among the values that it may take.", ("start",))

    def _arrays(self) -> dict[str, tuple[Any, ...]]:
        """The fields that have a value for each element, by key."""
        stated = {key: getattr(self, key, None) for key in ("low", "high", "start", "tolerance")}
        return {key: values for key, values in stated.items() if isinstance(values, tuple)}

    @cached_property
    def length(self) -> int | None:
        """The number of a vector's elements; None for a scalar."""
        if self.size:
            return self.size
        arrays = list(self._arrays().values())
        return len(arrays[0]) if arrays else None

    @cached_property
    def _elements(self) -> tuple["Variable", ...]:
        arrays = self._arrays()
        elements = []
        for index in range(self.length or 0):
            fields = {key: values[index] for key, values in arrays.items()}
            place = (index,) if arrays else ()  # without arrays, a mistake is that of every element
            with at(*place):
                elements.append(self.model_copy(update={"size": None, **fields}))
        return tuple(elements)

    @property
    def elements(self) -> tuple["Variable", ...]:
        """The scalars that it stands for."""
        return self._elements or (self,)

    def at(self, coordinate: float) -> Any:
        """Its value with every element at this coordinate."""
        return [element.value(coordinate) for element in self.elements] if self.length else self.value(coordinate)

    @property
    def levels(self) -> int:
        """How many values there are; 0 for a continuum."""
        return 0

    @abstractmethod
    def value(self, coordinate: float) -> Value:
        """The value at a coordinate in [0, 1]."""

    @abstractmethod
    def coordinate(self, value: Any) -> float | None:
        """The coordinate of a value, or None if the variable cannot take it."""

    @property
    def options(self) -> tuple[Value, ...]:
        """Its values, if they are listed one by one. Empty for a range."""
        return ()

    @property
    def ends(self) -> tuple[float, float] | None:
        """The `low` and `high` of a scalar that is a range, and None for any other."""
        return (vars(self)["low"], vars(self)["high"]) if self.is_range else None

    @property
    def is_logarithmic(self) -> bool:
        """Whether equal steps of its coordinate are equal ratios of its value."""
        return False

    @property
    def widths(self) -> tuple[float, float]:
        """The manufacturing tolerance of a scalar: an amount, and a share of the value."""
        return 0.0, 0.0

    @property
    def has_tolerance(self) -> bool:
        return any(self.widths)

    def reach(self, value: float) -> float:
        """How far a part may lie from this nominal value."""
        amount, share = self.widths
        return amount + share * abs(value)

    def narrowed(self) -> Self:
        """This scalar, over the values whose every part lies within its bounds."""
        return self

    def describe(self) -> dict[str, Any]:
        """The variable as a study file states it."""
        stated = {"type": type(self).__name__.lower()}
        for key in (*_particular_keys(type(self)), *Variable.model_fields):
            value: Any = getattr(self, key)
            if isinstance(value, tuple):
                value = list(value)
            if value is not None:
                stated[key] = value
        return stated


def _particular_keys(kind: type[Variable]) -> list[str]:
    """The keys of a kind of variable, without those that all kinds have."""
    return [key for key in kind.model_fields if key not in Variable.model_fields]


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise InputError(f"low ({low:g}) is above high ({high:g}). Swap them.")


def _widths(tolerance: Any) -> tuple[float, float]:
    """A stated tolerance as an amount and a share of the value, of which one is 0."""
    if isinstance(tolerance, str) and (percentage := _PERCENTAGE.fullmatch(tolerance)):
        return 0.0, float(percentage[1]) / 100
    if type(tolerance) in (int, float) and 0 <= tolerance < math.inf:
        return float(tolerance), 0.0
    raise InputError(f'expected an amount such as 0.05, or a share such as "2%", not {shorten(repr(tolerance), 40)}.')


def _checked_tolerance(given: Any) -> Any:
    tolerance = _plain(given)
    if isinstance(tolerance, tuple):
        for element in tolerance:
            _widths(element)
    elif tolerance is not None:
        _widths(tolerance)
    return tolerance


class Toleranced(Variable):
    """A number that is made to a tolerance.

    Args:
        low: The lower bound.
        high: The upper bound. If both are equal, the variable is fixed.
        tolerance: How far a part that is made may be off: an amount, or a share such as "2%".
    """

    is_range: ClassVar[bool] = True
    takes_tolerance: ClassVar[bool] = True

    low: Annotated[Number, _PerElement]
    high: Annotated[Number, _PerElement]
    tolerance: Annotated[Any, BeforeValidator(_checked_tolerance)] = None

    @cached_property
    def widths(self) -> tuple[float, float]:
        return _widths(self.tolerance or 0)

    def _inner_ends(self) -> tuple[float, float]:
        """The nominal values whose parts just touch the bounds: `low + reach(v) = v`, and `v + reach(v) = high`."""
        amount, share = self.widths
        low = (self.low + amount) / (1 - math.copysign(share, self.low))
        high = (self.high - amount) / (1 + math.copysign(share, self.high))
        return float(f"{low:.15g}"), float(f"{high:.15g}")

    def narrowed(self) -> Self:
        """This scalar, over the values whose every part lies within its bounds. Its start moves to the nearest."""
        if not self.has_tolerance:
            return self
        low, high = self._inner_ends()
        if not low < high:
            raise InputError(
                "every part must lie within low and high, and this tolerance leaves no room. Widen them.",
                ("tolerance",),
            )
        start = None if self.start is None else min(max(self.start, low), high)
        return self.model_copy(update={"low": low, "high": high, "start": start, "tolerance": None})


class Real(Toleranced):
    """Any number from `low` to `high`.

    Args:
        log: For a range over decades.
    """

    is_continuous: ClassVar[bool] = True

    log: bool = False

    def __init__(self, low: ArrayLike, high: ArrayLike, *, log: bool = False, **options: Any) -> None:
        Validated.__init__(self, low=low, high=high, log=log, **options)

    def _check(self) -> None:
        _check_order(self.low, self.high)
        if not math.isfinite(self.high - self.low):
            raise InputError("the range is too wide to compute with. Narrow it.")
        if self.log and self.low <= 0:
            raise InputError(f"a log scale needs low above 0, not {self.low:g}. Raise low, or drop 'log'.")
        self.narrowed()

    @property
    def is_logarithmic(self) -> bool:
        return self.log

    def value(self, coordinate: float) -> float:
        low, high = self.low, self.high
        if coordinate >= 1.0:
            return high
        value = low * math.pow(high / low, coordinate) if self.log else low + (high - low) * coordinate
        return value if value < high else high

    def coordinate(self, value: Any) -> float | None:
        if isinstance(value, str) or not self.low <= value <= self.high:
            return None
        if self.low == self.high:
            return 0.5
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return float((value - self.low) / (self.high - self.low))


class Discrete(Variable):
    """A variable with finitely many values."""

    @abstractmethod
    def level(self, index: int) -> Value:
        """The value at `index`, counted from 0."""

    @abstractmethod
    def index(self, value: Any) -> int | None:
        """The index of a value, or None if the variable cannot take it."""

    def value(self, coordinate: float) -> Value:
        levels = self.levels
        return self.level(min(int(coordinate * levels), levels - 1))

    def coordinate(self, value: Any) -> float | None:
        index = self.index(value)
        return None if index is None else (index + 0.5) / self.levels


def _grid_index(value: Any, low: float, step: float, levels: int) -> int | None:
    """The index of a value on an even grid, or None if it is not on it."""
    if isinstance(value, str) or not math.isfinite(value):
        return None
    exact = (value - low) / step
    index = round(exact)
    return int(index) if 0 <= index < levels and abs(exact - index) < 1e-6 else None


class Integer(Discrete):
    """A whole number. A study needs `type = "integer"` for it.

    Args:
        low: The least value.
        high: The greatest.
    """

    is_range: ClassVar[bool] = True
    is_integer: ClassVar[bool] = True

    low: Annotated[Whole, _PerElement]
    high: Annotated[Whole, _PerElement]

    def __init__(self, low: ArrayLike, high: ArrayLike, **options: Any) -> None:
        Validated.__init__(self, low=low, high=high, **options)

    def _check(self) -> None:
        if max(abs(self.low), abs(self.high)) > MAX_LEVELS:
            raise InputError(f"the bounds are beyond {MAX_LEVELS:.0e}. Use a real variable.")
        _check_order(self.low, self.high)

    @property
    def levels(self) -> int:
        return self.high - self.low + 1

    def level(self, index: int) -> int:
        return self.low + index

    def index(self, value: Any) -> int | None:
        return _grid_index(value, self.low, 1, self.levels)


class Stepped(Toleranced, Discrete):
    """`low`, `low + step`, and so on up to `high`.

    Args:
        step: The distance between its values.
    """

    implied_by: ClassVar[str | None] = "step"

    step: Positive

    def __init__(self, low: ArrayLike, high: ArrayLike, step: float, **options: Any) -> None:
        Validated.__init__(self, low=low, high=high, step=step, **options)

    def _check(self) -> None:
        _check_order(self.low, self.high)
        if (self.high - self.low) / self.step > MAX_LEVELS:
            raise InputError("the step is too fine for the range. Drop it to get a real variable.")
        if self.low < self.high and self.levels < 2:
            raise InputError(f"the step ({self.step:g}) is wider than the range. Make it smaller.")
        self.narrowed()

    def _inner_ends(self) -> tuple[float, float]:
        low, high = ((end - self.low) / self.step for end in super()._inner_ends())
        return self.level(math.ceil(low - 1e-9)), self.level(math.floor(high + 1e-9))

    @cached_property
    def _decimals(self) -> int:
        """How many decimals `low` and `step` are written with, whichever has more."""
        return max(-int(Decimal(repr(number)).as_tuple().exponent) for number in (self.low, self.step))

    @property
    def levels(self) -> int:
        return math.floor((self.high - self.low) / self.step + 1e-9) + 1

    def level(self, index: int) -> float:
        # Rounded so that 0.1 + 2 * 0.1 is the 0.3 that the user meant.
        return min(round(self.low + index * self.step, self._decimals), self.high)

    def index(self, value: Any) -> int | None:
        return _grid_index(value, self.low, self.step, self.levels)


def _distinct(values: tuple[Any, ...]) -> tuple[Value, ...]:
    if not values:
        raise InputError("the list is empty. Give at least one value.")
    if len(values) > MOST_CHOICES:
        raise InputError(
            f"it has {len(values):,} values, and the limit is {MOST_CHOICES:,}. Leave out the unlikely ones."
        )
    plain = tuple(value.item() if hasattr(value, "item") else value for value in values)
    seen = set()
    for index, value in enumerate(plain):
        if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
            raise InputError(f"expected a finite number or text, not {value!r}.", (index,))
        if value in seen:
            raise InputError(f"{value!r} is listed twice. Remove one.", (index,))
        seen.add(value)
    return plain


_Values = Annotated[tuple[Any, ...], OneOrMany, AfterValidator(_distinct)]


class Listed(Discrete):
    """A variable whose values are spelt out."""

    @property
    @abstractmethod
    def options(self) -> tuple[Value, ...]:
        """The values, in the order given."""

    @property
    def levels(self) -> int:
        return len(self.options)

    def level(self, index: int) -> Value:
        return self.options[index]

    def index(self, value: Any) -> int | None:
        for index, option in enumerate(self.options):
            if option == value:
                return index
            if isinstance(option, float) and isinstance(value, float) and math.isclose(option, value, rel_tol=1e-11):
                return index
        return None


class Ordinal(Listed):
    """One of a list whose order means something, such as a catalogue of sizes.

    Args:
        values: The numbers or names, in their order.
    """

    implied_by: ClassVar[str | None] = "values"

    values: _Values

    def __init__(self, values: Iterable[Value], **options: Any) -> None:
        Validated.__init__(self, values=values, **options)

    @property
    def options(self) -> tuple[Value, ...]:
        return self.values


class Categorical(Listed):
    """One of a list that has no order, such as materials.

    Args:
        choices: The names or numbers.
    """

    is_ordered: ClassVar[bool] = False
    implied_by: ClassVar[str | None] = "choices"

    choices: _Values

    def __init__(self, choices: Iterable[Value], **options: Any) -> None:
        Validated.__init__(self, choices=choices, **options)

    @property
    def options(self) -> tuple[Value, ...]:
        return self.choices


class Binary(Listed):
    """False or True. A study needs `type = "binary"` for it."""

    is_integer: ClassVar[bool] = True

    @property
    def options(self) -> tuple[Value, ...]:
        return (False, True)


def _items(given: Any) -> Any:
    """How many things are to be put in order, or their names."""
    plain = _plain(tuple(given) if isinstance(given, range) else given)
    count = len(_distinct(plain)) if isinstance(plain, tuple) else plain
    if type(count) is not int or count < 2:
        raise InputError(
            f'expected a count of at least 2, or a list such as ["a", "b"], not {shorten(repr(given), 40)}.'
        )
    return plain


class Permutation(Listed):
    """An order, such as that of jobs or plies. Its value is an array. It takes no `size` and no `when`.

    Args:
        permutation: A count, for an order of the numbers from 0; or a list of the names to order.
    """

    is_permutation: ClassVar[bool] = True
    implied_by: ClassVar[str | None] = "permutation"

    permutation: Annotated[Any, BeforeValidator(_items)]

    def __init__(self, permutation: int | Iterable[Value], **options: Any) -> None:
        Validated.__init__(self, permutation=permutation, **options)

    def _arrays(self) -> dict[str, tuple[Any, ...]]:
        for key in ("size", "when"):
            if getattr(self, key) is not None:
                raise InputError(f"a permutation takes no '{key}'. Remove it.", (key,))
        start = self.start
        if start is None or self.length > MAX_VARIABLES:  # too many are refused elsewhere
            return {}
        if not isinstance(start, tuple) or Counter(start) != Counter(self.options):
            raise InputError(f"expected each of {shorten(str(list(self.options)), 60)} once.", ("start",))
        return {}

    @cached_property
    def length(self) -> int:
        return len(self.permutation) if isinstance(self.permutation, tuple) else int(self.permutation)

    @cached_property
    def _elements(self) -> tuple[Variable, ...]:
        place = Ordinal(self.options) if isinstance(self.permutation, tuple) else Integer(0, self.length - 1)
        return tuple(place.model_copy(update={"start": item}) for item in self.start or [None] * self.length)

    @cached_property
    def options(self) -> tuple[Value, ...]:
        return self.permutation if isinstance(self.permutation, tuple) else tuple(range(self.length))

    def at(self, coordinate: float) -> Any:
        """Its items in a cycle, from the one at this coordinate."""
        first = self.options.index(self.value(coordinate))
        return [*self.options[first:], *self.options[:first]]


def _implied_type(keys: Collection[str]) -> str:
    for name, kind in _KINDS.items():
        if kind.implied_by is not None and kind.implied_by in keys:
            return name
    return "real"


def _every_key() -> list[str]:
    """The keys that a variable of any kind takes, the commonest first."""
    particular = [key for kind in _KINDS.values() for key in _particular_keys(kind)]
    return list(dict.fromkeys(["low", "high", "log", "tolerance", "type", *particular, *Variable.model_fields]))


def as_variable(given: Any) -> Variable:
    """A variable, from itself or from its table in a study file."""
    if isinstance(given, Variable):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"expected a variable such as {{ low = 0, high = 1 }} or Real(0, 1), not {given!r}.")
    fields = dict(given)
    name = str(fields.pop("type", _implied_type(fields)))
    if name not in _KINDS:
        raise InputError(f"unknown type '{name}'. {suggest(name, _KINDS)}", ("type",))
    kind = _KINDS[name]
    for key in fields:
        if key in kind.model_fields:
            continue
        if key in _every_key():
            raise InputError(f"a variable of type {name} takes no '{key}'. Remove it.", (key,))
        raise InputError(f"unknown key. {suggest(key, _every_key())}", (key,))
    for key, field in kind.model_fields.items():
        if field.is_required() and key not in fields:
            raise InputError(f"'{key}' is missing. Add it.")
    return kind(**fields)
