"""The dict in which a function gets its design. It also answers for the definitions, and notes which were asked for."""

import contextlib
import copy
from collections.abc import Collection, Mapping
from typing import Any, Self

import yaml

from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import bare
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.simulator import Task

_NO_DEFAULT: Any = object()


class Offer:
    """The definitions that one simulation may ask for. Each is computed when it is first wanted."""

    def __init__(self, definitions: Definitions, names: Collection[str], task: Task) -> None:
        self._definitions, self._names, self._task = definitions, names, task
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
            scope = self._definitions.scope(self._task.x, self._definitions.plan([name]), self._task.case)
            self._values[name] = copy.copy(bare(scope[name]))
        return self._values[name]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets a plain dict of them all, and so all count as asked for."""
        for name in self._names:
            with contextlib.suppress(EvaluationError):
                self[name]
        return dict, (self._values,)


class DesignDict(dict[str, Any]):
    """The variables. Definitions can be looked up in it, but are not among its items."""

    offer: Offer | Mapping[str, Any] = {}  # noqa: RUF012 (never changed in place)

    def __missing__(self, name: Any) -> Any:
        return self.offer[name]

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
        return copy.copy(self)

    def __or__(self, other: Mapping[str, Any]) -> Self:  # type: ignore[override]
        merged = self.copy()
        merged.update(other)
        return merged


# Many wrappers save their design as YAML, which would refuse or tag any subclass of dict.
for _dumper in (yaml.representer.SafeRepresenter, yaml.representer.Representer):
    _dumper.add_representer(DesignDict, yaml.representer.SafeRepresenter.represent_dict)
