"""What tells a result from a failure that looks like one: `failure_values` and `require`."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, InputError, at, shorten
from swarmdist.failure_signs import declared
from swarmdist.problem.axes import elements
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.variables import Design


class Requirements:
    """The codes that stand for failure, and the conditions that a result must meet."""

    def __init__(
        self, definitions: Definitions, codes: Collection[float] = (), stated: Sequence[str] = (), key: str = "require"
    ) -> None:
        """`key` is the one under which the conditions are stated."""
        self._definitions = definitions
        self._codes = codes
        self.conditions: list[Expression] = []
        for index, text in enumerate(stated):
            with at(key, index):
                condition = Expression(text)
                definitions.check(condition)
                if condition.tree.kind not in ("compare", "name") or not definitions.outputs(condition.names):
                    raise InputError(
                        f'"{shorten(text)}" is no condition on an output. Write one such as "residual <= 1e-6".'
                    )
                self.conditions.append(condition)

    def __bool__(self) -> bool:
        return bool(self._codes or self.conditions)

    @cached_property
    def outputs(self) -> set[str]:
        """Those that the conditions use."""
        return self._definitions.outputs(name for condition in self.conditions for name in condition.names)

    def failure_code(self, outputs: Mapping[str, Any]) -> str | None:
        """The cause, if any output has one of the codes."""
        return coded_failure(outputs, outputs, self._codes)

    def failure(
        self, x: Design, outputs: Mapping[str, Any], case: str | None = None, may_lack: bool = False
    ) -> str | None:
        """The cause, if some outputs are no result. If they `may_lack` some, conditions on those do not count."""
        if cause := self.failure_code(outputs):
            return cause
        for condition in self.conditions:
            if may_lack and not self._definitions.outputs(condition.names) <= outputs.keys():
                continue
            if cause := self._unmet(condition, x, outputs, case):
                return cause
        return None

    def _unmet(self, condition: Expression, x: Design, outputs: Mapping[str, Any], case: str | None) -> str | None:
        """The cause, if the outputs do not meet a condition."""
        definitions = self._definitions
        cause = f"it does not meet {condition.text}"
        names = sorted(definitions.outputs(condition.names))
        for name in names:
            if name not in outputs:
                return f"{cause}: there is no output '{name}'"
        texts = "".join(f": {name} is '{outputs[name]}'" for name in names if isinstance(outputs[name], str))
        values = {name: outputs[name] for name in names} | x
        try:
            holds = condition(definitions.scope(values, definitions.plan(condition.names), case))
        except EvaluationError as error:
            return cause + (texts or f": {error}")
        if isinstance(holds, str) or not np.all(np.abs(elements(holds)) > 0):
            return cause + shorten(texts)
        return None


def coded_failure(outputs: Mapping[str, Any], names: Collection[str], codes: Collection[float]) -> str | None:
    """The cause, if one of the outputs with these names has a value that stands for failure."""
    if not codes:
        return None
    for name in names:
        if name not in outputs or isinstance(outputs[name], str):
            continue
        for code in codes:
            if declared(np.asarray(outputs[name]), [code]).any():
                return f"output '{name}' is {code:g}, which stands for a failure"
    return None
