"""The dict in which a function gets its design. It also answers for the definitions, and notes which were asked for."""

import contextlib
import copy
from collections.abc import Collection, Mapping
from typing import Any, NoReturn, Self, SupportsIndex

import yaml

from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import bare
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.numbered import Numbered
from swarmdist.problem.simulator import Task

_NO_DEFAULT: Any = object()


class Offer:
    """The definitions that one simulation may ask for. Each is computed when it is first wanted."""

    def __init__(self, definitions: Definitions, names: Collection[str], task: Task) -> None:
        self._definitions = definitions
        self._names = names
        self._task = task
        self._values: dict[str, Any] = {}
        self.asked: set[str] = set()  # those that do not exist too: to define one would change the simulator

    def __contains__(self, name: object) -> bool:
        if isinstance(name, str) and name.isidentifier():
            self.asked.add(name)
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        if name not in self._values:
            plan = self._definitions.plan([name])
            scope = self._definitions.scope(self._task.x, plan, self._task.case)
            value = scope[name]
            self._values[name] = str(value) if isinstance(value, Numbered) else copy.copy(bare(value))
        return self._values[name]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it as a plain dict of all the definitions, which therefore all count as asked for."""
        for name in self._names:
            with contextlib.suppress(EvaluationError):
                self[name]
        return dict, (self._values,)


class DesignDict(dict[str, Any]):
    """The variables of a design. Definitions can be looked up in it, but are not among its items.

    An error that it raises has it as `obj`, as Python's `AttributeError` does. See `is_misuse`.
    """

    offer: Offer | Mapping[str, Any] = {}  # noqa: RUF012 (never changed in place)

    def __missing__(self, name: Any) -> Any:
        if name not in self.offer:
            self._refuse(KeyError(name))
        return self.offer[name]

    def _refuse(self, error: Exception) -> NoReturn:
        vars(error)["obj"] = self
        raise error

    def _refuse_arithmetic(self, *_: object) -> NoReturn:
        self._refuse(TypeError("the design is not a number"))

    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __neg__ = __abs__ = _refuse_arithmetic
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rpow__ = _refuse_arithmetic

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Pickle it as a plain dict, unless it has definitions to take along."""
        if not self.offer:
            return dict, (dict(self),)
        return super().__reduce_ex__(protocol)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.offer

    def get(self, name: Any, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401 (this is `get`)

    def setdefault(self, name: str, default: Any = None) -> Any:
        return super().setdefault(name, self.get(name, default))

    def pop(self, name: str, default: Any = _NO_DEFAULT) -> Any:
        value = self[name] if default is _NO_DEFAULT else self.get(name, default)
        return super().pop(name, value)

    def copy(self) -> Self:
        duplicate = type(self)(self)
        duplicate.offer = self.offer
        return duplicate

    def __or__(self, other: Mapping[str, Any]) -> Self:  # type: ignore[override]
        merged = self.copy()
        merged.update(other)
        return merged


def is_misuse(error: BaseException, variables: Collection[str]) -> bool:
    """Return whether a design raised this error: for a name that it lacks, or for being taken for something else."""
    if not isinstance(error, KeyError | TypeError | AttributeError):
        return False
    if not isinstance(getattr(error, "obj", None), DesignDict):
        return False
    was_removed = isinstance(error, KeyError) and error.args[0] in variables  # by the function itself
    return not was_removed


# Many wrappers save their design as YAML, which would refuse or tag any subclass of dict.
for _dumper in (yaml.representer.SafeRepresenter, yaml.representer.Representer):
    _dumper.add_representer(DesignDict, yaml.representer.SafeRepresenter.represent_dict)
