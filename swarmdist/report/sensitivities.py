"""The report's table of slopes: how the objective and each near limit change when one variable is raised by 1%."""

from collections.abc import Mapping
from typing import NamedTuple

from swarmdist.analysis.explanation import Explanation
from swarmdist.analysis.review import Limit
from swarmdist.errors import shorten
from swarmdist.problem.designs import flatten
from swarmdist.problem.variables import Variable
from swarmdist.record.view import RunView
from swarmdist.report.answer import Row

_STEP = 0.01  # of a variable
_MOST_ROWS = 16
_MOST_COLUMNS = 6


class _Column(NamedTuple):
    """The changes of one quantity."""

    changes: dict[str, float]  # by variable
    in_percent: bool  # of the objective or of the bound, unless that is 0 or unknown

    def weight(self, name: str) -> float:
        """The size of a variable's change, as a share of the column's largest."""
        largest = max(map(abs, self.changes.values())) or 1.0
        return abs(self.changes[name]) / largest

    def cell(self, name: str) -> Row:
        if name not in self.changes:
            return {"text": "?", "weight": 0.0, "rises": False}
        change = self.changes[name]
        return {"text": self._text(change), "weight": self.weight(name), "rises": change > 0}

    def _text(self, change: float) -> str:
        if self.in_percent:
            percent = round(change, 2)
            return f"{percent:+.2f}%" if percent else "0"
        return f"{change:+.2g}" if change else "0"


def sensitivity_table(run: RunView, limits: list[Limit], explanation: Explanation) -> Row | None:
    """The table, with a row for each variable that matters most. There is none unless a limit has slopes."""
    objective = run.statement.objective
    if not run.best or all(entry["of"] == objective for entry in explanation.slopes):
        return None
    sizes = {limit.margin.constraint: abs(limit.standing.bound) for limit in limits if limit.standing}
    sizes[objective] = abs(run.best.objective or 0.0)
    x = flatten(run.best.x)
    columns = _columns(explanation, sizes, x, run.statement.columns())
    names = _weightiest(list(x), list(columns.values()))
    return {
        "columns": [shorten(quantity, 40) for quantity in columns],
        "rows": {name: [column.cell(name) for column in columns.values()] for name in names},
        "is_cut": len(x) > _MOST_ROWS,
        "has_plain": not all(column.in_percent for column in columns.values()),
        "has_gaps": any(name not in column.changes for name in names for column in columns.values()),
    }


def _columns(
    explanation: Explanation, sizes: Mapping[str, float], x: Mapping[str, float], variables: Mapping[str, Variable]
) -> dict[str, _Column]:
    """The first few columns, by quantity. `sizes` has what 100% of each quantity is."""
    columns: dict[str, _Column] = {}
    for entry in explanation.slopes:
        name = entry["variable"]
        size = sizes.get(entry["of"])
        change = entry["slope"] * _step(variables[name], x[name])
        if size:
            change *= 100 / size
        column = columns.setdefault(entry["of"], _Column({}, in_percent=bool(size)))
        column.changes[name] = change
    return dict(list(columns.items())[:_MOST_COLUMNS])


def _step(variable: Variable, value: float) -> float:
    """One percent of a variable's value or, if it may be 0 or less, of its range."""
    low = float(variable.value(0.0))
    high = float(variable.value(1.0))
    return _STEP * value if low > 0 else _STEP * (high - low)


def _weightiest(names: list[str], columns: list[_Column]) -> list[str]:
    """The variables that have the most weight in some column, in the order given."""
    weights = {}
    for name in names:
        known = [column.weight(name) for column in columns if name in column.changes]
        if known:
            weights[name] = max(known)
    kept = sorted(weights, key=lambda name: -weights[name])[:_MOST_ROWS]
    return [name for name in names if name in kept]
