"""What tells a result from a failure that looks like one: `failure_values` and `require`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, InputError, at, shorten
from swarmdist.failure_signs import declared
from swarmdist.problem.axes import elements
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.variables import Design


class Requirements:
    def __init__(self, definitions: Definitions, codes: Collection[float] = (), stated: Sequence[str] = ()) -> None:
        self._definitions, self._codes = definitions, codes
        self.conditions: list[Expression] = []
        for index, text in enumerate(stated):
            with at("require", index):
                definitions.check(condition := Expression(text))
                if condition.tree.kind not in ("compare", "name") or not definitions.outputs(condition.names):
                    raise InputError(
                        f'"{shorten(text)}" is no condition on an output. Write one such as "residual <= 1e-6".'
                    )
                self.conditions.append(condition)

    def __bool__(self) -> bool:
        return bool(self._codes or self.conditions)

    def failure_code(self, outputs: Mapping[str, Any]) -> str | None:
        return coded_failure(outputs, outputs, self._codes)

    def failure(self, x: Design, outputs: Mapping[str, Any], case: str | None = None) -> str | None:
        """Why some outputs are no result."""
        if cause := self.failure_code(outputs):
            return cause
        for condition in self.conditions:
            names, unmet = sorted(self._definitions.outputs(condition.names)), f"it does not meet {condition.text}"
            if missing := [name for name in names if name not in outputs]:
                return f"{unmet}: there is no output '{missing[0]}'"
            words = "".join(f": {name} is '{outputs[name]}'" for name in names if isinstance(outputs[name], str))
            try:
                values = {**{name: outputs[name] for name in names}, **x}
                holds = condition(self._definitions.scope(values, self._definitions.plan(condition.names), case))
            except EvaluationError as error:
                return unmet + (words or f": {error}")
            if isinstance(holds, str) or not np.all(np.abs(elements(holds)) > 0):
                return unmet + shorten(words)
        return None


def coded_failure(outputs: Mapping[str, Any], names: Collection[str], codes: Collection[float]) -> str | None:
    """The cause, if one of some outputs has a value that stands for failure."""
    for name in names if codes else ():
        for code in codes if not isinstance(value := outputs.get(name, ""), str) else ():
            if declared(np.asarray(value), [code]).any():
                return f"output '{name}' is {code:g}, which stands for a failure"
    return None
