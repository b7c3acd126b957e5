"""`Statement`: a problem as its journal holds it. It reads, writes and compares itself, and gives the problem back."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.constraints import Constraint, StoredConstraint
from swarmdist.problem.data import Stored
from swarmdist.problem.designs import columns, stem_of
from swarmdist.problem.equalities import Scaling
from swarmdist.problem.json_values import from_json
from swarmdist.problem.objectives import SENSES
from swarmdist.problem.problem import Problem
from swarmdist.problem.syntax import squeezed
from swarmdist.problem.variables import Variable, as_variable

SEAL = "seal"  # in a sealed statement's simulator: the `salt`, and the digests of its `whole` and of masked parts
SEALED = "sealed:"  # before a digest that stands in place of a value

OF_TERMS = "terms"  # in `tolerances`: it follows the size of the terms

WITHIN = re.compile(r" within ([-+.\de]+)\Z")  # ends the text of a constraint that has a tolerance
_CALLABLE = re.compile(r"\S+#\w+ [<=]= 0( within \S+)?")  # the text of a constraint that is a Python function
_ALWAYS_WRITTEN = ("name", "variables", "constraints", "define", "simulator")

Path = tuple[str, ...]  # of keys, as in ("variables", "t", "high")


class Change(NamedTuple):
    """One difference between two statements."""

    path: Path
    text: str


@dataclass(frozen=True, slots=True)
class Statement:
    """Every field holds JSON. A field that is added here is written, read and compared with no further code."""

    name: str | None = None
    variables: dict[str, dict[str, Any]] = field(default_factory=dict)
    signs: dict[str, float] = field(default_factory=dict)  # of the objectives, by expression: -1 to maximise
    constraints: list[str] = field(default_factory=list)
    define: dict[str, Any] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)  # the constants of each, and its own data
    case_data: list[str] = field(default_factory=list)  # the names of those data
    simulator: dict[str, Any] = field(default_factory=dict)  # what tells it from another
    noisy: bool = False
    tolerances: dict[str, Any] = field(default_factory=dict)  # the default ones of equalities, unless they are absolute
    units: dict[str, str] = field(default_factory=dict)  # each start records its own

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        known = {each.name: document[each.name] for each in fields(cls) if each.name in document}
        signs: dict[str, float] = {}
        for sense, sign in SENSES.items():
            texts = document.get(sense, [])
            signs |= dict.fromkeys([texts] if isinstance(texts, str) else texts, sign)
        return cls(**known, signs=signs)

    def to_json(self) -> dict[str, Any]:
        """The keys of stored benches are digests of this, so it must stay as it is for the problems that they have."""
        document: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            if name == "signs":
                document |= self._objectives()
            elif getattr(self, name) or name in _ALWAYS_WRITTEN:
                document[name] = getattr(self, name)
        return document

    def _objectives(self) -> dict[str, Any]:
        """The keys `minimize` and `maximize`: a text for one objective, and lists for several."""
        stated: dict[str, Any] = {}
        for sense, sign in SENSES.items():
            texts = [text for text in self.signs if self.signs[text] == sign]
            if texts:
                stated[sense] = texts if self.several else texts[0]
        return stated

    @property
    def several(self) -> bool:
        """Whether there are several objectives."""
        return len(self.signs) > 1

    @property
    def objective(self) -> str:
        """The expression of the first objective."""
        return next(iter(self.signs))

    @property
    def sign(self) -> float:
        """The factor on the first objective after which less is better."""
        return self.signs[self.objective]

    @property
    def has_tolerances(self) -> bool:
        """Whether any variable has a manufacturing tolerance."""
        return any(variable.get("tolerance") for variable in self.variables.values())

    @property
    def has_state(self) -> bool:
        """Whether the simulator is a callable that holds data of its own."""
        return bool(self.simulator.get("state") or self.simulator.get("opaque"))

    def unit(self, column: str) -> str:
        """The unit of a variable, or of one of its elements."""
        return self.units.get(stem_of(column), "")

    def columns(self) -> dict[str, Variable]:
        """A scalar variable for each column of a design."""
        return columns({name: as_variable(stated) for name, stated in self.variables.items()})

    @property
    def expression_places(self) -> list[int]:
        """Where the constraints stand that are expressions, and so are among those of `as_problem`."""
        return [place for place, text in enumerate(self.constraints) if not _CALLABLE.fullmatch(text)]

    def as_problem(self) -> Problem:
        """The problem again, without its simulator and its callable constraints."""
        cases = {
            case: {name: _stored(value) if isinstance(value, list) else value for name, value in constants.items()}
            for case, constants in self.cases.items()
        }
        return Problem(
            variables=self.variables,
            constraints=[self.kept(_constraint(self.constraints[place])) for place in self.expression_places],
            define={name: _value(value) for name, value in self.define.items()},
            data={name: _stored(value) for name, value in self.data.items()},
            cases=cases or None,
            **self._objectives(),
        )

    def kept(self, constraint: Constraint) -> Constraint:
        """A constraint with the default tolerance that it had in this statement, if it was among these."""
        if callable(constraint.rule) or "==" not in constraint.rule or constraint.tolerance is not None:
            return constraint
        text = squeezed(constraint.rule)
        stored = {squeezed(rule): tolerance for rule, tolerance in self.tolerances.items()}.get(text)
        if stored == OF_TERMS or text not in map(squeezed, self.constraints):
            return constraint
        scaling: Scaling = "nothing" if stored is None and not self.cases else "small constants"
        return StoredConstraint(rule=constraint.rule, name=constraint.name, scaling=scaling)

    def changes_since(self, earlier: "Statement") -> list[Change]:
        """What makes this another problem. The name, spacing and the order of constraints do not count."""
        return list(_changes(earlier.to_json(), self.to_json(), ()))


def _value(stated: Any) -> Any:
    return from_json(stated) if isinstance(stated, list) else stated


def _stored(stated: Any) -> Stored:
    """Data whose run has said what they leave in doubt."""
    return Stored(_value(stated))


def _constraint(text: str) -> Constraint:
    if within := WITHIN.search(text):
        return Constraint(text[: within.start()], tolerance=float(within[1]))
    return Constraint(text)


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], parent: Path) -> Iterator[Change]:
    for key in dict.fromkeys([*old, *new]):
        path, before, after = (*parent, key), old.get(key), new.get(key)
        if before == after or _is_no_change(path, before, after):
            continue
        if path == ("constraints",):
            yield from _changed_constraints(old[key], new[key])
        elif path == ("simulator", SEAL):
            yield from _changed_secrets(old, new)
        elif key not in old:
            yield Change(path, f"{'.'.join(path)} was added")
        elif key not in new:
            yield Change(path, f"{'.'.join(path)} was removed")
        elif isinstance(before, dict) and isinstance(after, dict):
            yield from _changes(before, after, path)
        elif path[0] == "simulator" or _squeezed(before) != _squeezed(after):
            yield Change(path, _described(path, before, after))


def _is_no_change(path: Path, before: Any, after: Any) -> bool:
    """Whether a difference leaves the results so far as good as they were. None stands for a key that is absent."""
    match path:
        case ("name" | "tolerances" | "units",) | ("variables", _, "start"):
            return True
        case ("simulator", "numbers" | "globals" | "opaque"):  # these only draw a warning
            return True
        case ("simulator", "state" | "given"):  # earlier formats lack them
            return before is None
        case ("data", _):
            return _filled(before) == _filled(after)
        case ("cases", _, _) if isinstance(after, str) and after.isdecimal():  # 007 was once recorded as 7
            return bool(before == int(after))
        case ("cases", _):  # each case's results stand by themselves
            return before is None or after is None
    return False


def _described(path: Path, before: Any, after: Any) -> str:
    name = ".".join(path)
    match path:
        case ("simulator", "state", part):
            return f"the simulator's '{part}' is different"
        case ("simulator", "templates" | "files", _) | ("simulator", "source"):
            return f"{name} was edited"
    if path[0] == "data" or (path[0] == "cases" and isinstance(after, list)):
        return f"{name} has other values"
    if str(before).startswith(SEALED) or str(after).startswith(SEALED):
        return f"{name} has another value"
    return f"{name} was {shorten(str(before), 50)} and is now {shorten(str(after), 50)}"


def _changed_constraints(old: list[str], new: list[str]) -> Iterator[Change]:
    for verb, these, those in (("removed", old, new), ("added", new, old)):
        others = set(map(squeezed, those))
        for rule in these:
            if squeezed(rule) not in others:
                yield Change(("constraints",), f'constraint "{shorten(rule)}" was {verb}')


def _changed_secrets(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Change]:
    """The parts of two sealed simulators that differ only where they are masked."""
    for key, digest in new.get(SEAL, {}).items():
        if key in old and old[key] == new[key] and old.get(SEAL, {}).get(key) != digest:
            yield Change(("simulator", key), f"a masked word of simulator.{key} has another value")


def _filled(data: Any) -> list[Any]:
    """The values of some data, the last first, without their shape or the empty cells below them."""
    return list(itertools.dropwhile(lambda cell: cell is None, np.array(data, dtype=object).ravel()[::-1]))


def _squeezed(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_squeezed, value))
    return squeezed(value) if isinstance(value, str) else value
