"""The report's table of slopes: how the objective and each near limit change when one variable is raised by 1%."""

from collections.abc import Mapping
from typing import NamedTuple

from swarmdist.analysis.explanation import Explanation, is_bent
from swarmdist.analysis.review import Limit
from swarmdist.errors import shorten
from swarmdist.problem.designs import flatten
from swarmdist.problem.digits import estimate
from swarmdist.record.view import RunView
from swarmdist.report.answer import Row

_MOST_ROWS = 16
_MOST_COLUMNS = 6
_UNSEEN = 0.005  # per cent: a smaller error does not show in two decimals


class _Column(NamedTuple):
    """The changes of one quantity."""

    slopes: dict[str, Row]  # by variable, as the explanation has them
    size: float | None  # 100% of the quantity: the objective or the bound, unless that is 0 or unknown

    def weight(self, name: str) -> float:
        """The size of a variable's change, as a share of the column's largest."""
        largest = max(abs(slope["raised"]) for slope in self.slopes.values()) or 1.0
        return float(abs(self.slopes[name]["raised"]) / largest)

    def cell(self, name: str) -> Row:
        if name not in self.slopes:
            return {"text": "?", "lowered": "", "weight": 0.0, "rises": False}
        slope = self.slopes[name]
        return {
            "text": self._text(slope["raised"], slope["raised_error"]),
            "lowered": self._text(slope["lowered"], slope["lowered_error"]) if is_bent(slope) else "",
            "weight": self.weight(name),
            "rises": slope["raised"] > 0,
        }

    def _text(self, change: float, error: float) -> str:
        if not self.size:
            return estimate(change, error, "+") if change else "0"
        change *= 100 / self.size
        error *= 100 / self.size
        if error >= _UNSEEN:
            return estimate(change, error, "+", "%")
        return f"{change:+.2f}%" if round(change, 2) else "0"


def sensitivity_table(run: RunView, limits: list[Limit], explanation: Explanation) -> Row | None:
    """The table, with a row for each variable that matters most. It takes a limit with slopes, or a bend."""
    objective = run.statement.objective
    if not run.best or not any(entry["of"] != objective or is_bent(entry) for entry in explanation.slopes):
        return None
    sizes = {limit.margin.constraint: abs(limit.standing.bound) for limit in limits if limit.standing}
    sizes[objective] = abs(run.best.objective or 0.0)
    x = flatten(run.best.x)
    columns = _columns(explanation, sizes)
    names = _weightiest(list(x), list(columns.values()))
    return {
        "columns": [shorten(quantity, 40) for quantity in columns],
        "rows": {name: [column.cell(name) for column in columns.values()] for name in names},
        "is_cut": len(x) > _MOST_ROWS,
        "has_plain": not all(column.size for column in columns.values()),
        "has_gaps": any(name not in column.slopes for name in names for column in columns.values()),
    }


def _columns(explanation: Explanation, sizes: Mapping[str, float]) -> dict[str, _Column]:
    """The first few columns, by quantity. `sizes` has what 100% of each quantity is."""
    columns: dict[str, _Column] = {}
    for entry in explanation.slopes:
        column = columns.setdefault(entry["of"], _Column({}, sizes.get(entry["of"])))
        column.slopes[entry["variable"]] = entry
    return dict(list(columns.items())[:_MOST_COLUMNS])


def _weightiest(names: list[str], columns: list[_Column]) -> list[str]:
    """The variables that have the most weight in some column, in the order given."""
    weights = {}
    for name in names:
        known = [column.weight(name) for column in columns if name in column.slopes]
        if known:
            weights[name] = max(known)
    kept = sorted(weights, key=lambda name: -weights[name])[:_MOST_ROWS]
    return [name for name in names if name in kept]
