"""What a design review asks of a result: each limit's value, bound and use, and the quantities that the study names.

This needs no model, so the summary can afford it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swarmdist.analysis.best_margins import best_margins
from swarmdist.analysis.curves import curves
from swarmdist.analysis.explanation import Curve
from swarmdist.analysis.margin_places import margin_places
from swarmdist.analysis.misfit import Misfit
from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import bare, fitted
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Evaluator, Margin
from swarmdist.problem.expression import Scope
from swarmdist.problem.problem import compiled
from swarmdist.problem.rows import largest
from swarmdist.problem.syntax import Node, parse
from swarmdist.problem.units import unit_of
from swarmdist.problem.variables import Design
from swarmdist.record.combined import members_of
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.view import RunView

_ROUNDING = 1e-9  # of a bound: margins that differ by less are the same


@dataclass(frozen=True, slots=True)
class Standing:
    """Where a design stands in one constraint, at the element and in the case that are nearest the bound."""

    value: float
    symbol: str  # "<=", ">=" or "=="
    bound: float
    unit: str
    margin: float

    @property
    def use(self) -> float | None:
        """The share of the limit that is used, which is 1 on it. An equality has none, nor has a bound of 0."""
        if self.symbol == "==" or not self.bound or self.value * self.bound < 0:
            return None
        small, large = (self.value, self.bound) if self.symbol == "<=" else (self.bound, self.value)
        if large > 0:
            return small / large
        if small < 0:  # both sides are negative
            return large / small
        return None


@dataclass(frozen=True, slots=True)
class Limit:
    """A constraint as the summary and the report show it."""

    margin: Margin
    rule: str | None = None  # None for a callable, whose value is all that is known
    standing: Standing | None = None

    @property
    def slack(self) -> float:
        """The share of the limit that is left, to sort by. One that has no share counts as half used."""
        if self.margin.active or not self.margin.met:
            return min(self.margin.room, 0.0)
        use = self.standing.use if self.standing else None
        return 0.5 if use is None else 1 - use


@np.errstate(all="ignore")
def _standing(comparisons: Sequence[Comparison], scope: Scope, unit: str) -> Standing | None:
    """The standing in the comparison, the case and the element that govern. None if it is undefined."""
    excess, governing = governing_part(comparisons, scope)
    sides = [np.asarray(bare(side), dtype=float) for side in fitted([side(scope) for side in governing.sides])]
    small, large = (side.ravel() for side in np.broadcast_arrays(*sides))
    gaps = small - large
    if not np.isfinite(excess) or np.isnan(gaps).all():
        return None
    worst = np.nanargmax(np.abs(gaps) if governing.equality else gaps)
    if governing.rise < 0:  # the bound is the larger side
        standing = Standing(float(small[worst]), "<=", float(large[worst]), unit, -excess)
    else:
        standing = Standing(float(large[worst]), ">=", float(small[worst]), unit, -excess)
    return replace(standing, symbol="==") if governing.equality else standing


def governing_part(comparisons: Sequence[Comparison], scope: Scope) -> tuple[float, Comparison]:
    """The largest excess, and the comparison of one case that has it."""
    by_case: list[Comparison] = []
    for comparison in comparisons:
        if isinstance(comparison, Everywhere):
            by_case += comparison.parts.values()
        else:
            by_case.append(comparison)
    excesses = [(largest(comparison.rows(scope)), comparison) for comparison in by_case]
    return max(excesses, key=lambda pair: pair[0])


def _at_margin(standing: Standing, margin: float | None) -> Standing:
    """The standing, with its value moved to go with the run's margin.

    Under noise that margin is an estimate, and under tolerances it is the worst corner's.
    """
    if margin is None or standing.symbol == "==":
        return standing
    lost_room = standing.margin - margin
    if abs(lost_room) <= _ROUNDING * abs(standing.bound):
        return standing
    value = standing.value + lost_room if standing.symbol == "<=" else standing.value - lost_room
    return replace(standing, value=value, margin=margin)


def _latest_result_of(run: RunView, x: Design) -> Simulation | None:
    for result in reversed(run.results):
        if result.x == x:
            return result
    return None


class Review:
    """The review of the best design or, without one, of the nearest miss. `result` is None if neither was simulated."""

    def __init__(self, run: RunView) -> None:
        self._run = run
        miss = run.nearest_miss
        self.result = _latest_result_of(run, miss.x) if miss else run.best
        self.margins = miss.margins if miss else best_margins(run)
        self._scopes: dict[tuple[int, int], Scope | None] = {}

        problem = run.statement.as_problem()
        self._compiled = compiled(problem)
        self._evaluator = Evaluator(problem, sampling=True)
        if self.result and self._evaluator.cases:
            self._evaluator.learn_shapes_of(map(arrays_of, members_of(self.result)))

        self.comparisons: dict[int, list[Comparison]] = {}  # by the index of their constraint's margin
        places = margin_places(run, self.margins, run.statement.expression_places)
        for place, links in zip(places, self._evaluator.judging.links, strict=True):
            if place is not None:
                self.comparisons[place] = [link for link in links if isinstance(link, Comparison)]

    def unit(self, text: str) -> str:
        """The unit of an expression, or "" if it has none."""
        return unit_of(parse(text), self._run.statement.units, self._compiled.definitions.expressions)

    def unit_of_tree(self, tree: Node) -> str:
        """The unit of a part of a comparison, in which the cases are written out."""
        return unit_of(tree, self._run.statement.units, self._evaluator.judging.definitions.expressions)

    def all_values(self, result: Simulation) -> dict[str, Any]:
        """A result's outputs, and all else that the expressions name."""
        return {**arrays_of(result), **(self.scope(result) or {})}

    def scope(self, result: Simulation | None) -> Scope | None:
        """A result's values by name, or None if its arrays are lost. They are kept, since a field comes from a file."""
        if result is None:
            return None
        key = result.id, result.repeats  # an estimate has the id of its latest repeat
        if key not in self._scopes:
            try:
                self._scopes[key] = self._evaluator.scope(result.x, arrays_of(result))
            except EvaluationError:
                self._scopes[key] = None
        return self._scopes[key]

    def limits(self, other: Simulation | None = None) -> list[Limit]:
        """A limit for each of the run's margins. Given an `other` result, their standings are those of that one."""
        limits = [Limit(margin) for margin in self.margins]
        scope = self.scope(other or self.result)
        if scope is None:
            return limits
        for place, comparisons in self.comparisons.items():
            margin = self.margins[place]
            standing = _standing(comparisons, scope, self._unit_of(comparisons))
            if standing and other is None:
                standing = _at_margin(standing, margin.margin)
            limits[place] = Limit(margin, comparisons[0].excess.text, standing)
        return limits

    def _unit_of(self, comparisons: Sequence[Comparison]) -> str:
        """The unit of the first side that has one."""
        for comparison in comparisons:
            for side in comparison.sides:
                unit = self.unit_of_tree(side.tree)
                if unit:
                    return unit
        return ""

    def standings_by_case(self) -> dict[str, dict[str, Standing | None]]:
        """The standing in each case, by the label of each simulated constraint that must hold in every case."""
        scope = self.scope(self.result)
        if scope is None:
            return {}
        standings = {}
        for place, comparisons in self.comparisons.items():
            everywhere = [each for each in comparisons if isinstance(each, Everywhere) and each.simulated]
            if everywhere:
                standings[self.margins[place].constraint] = {
                    case: _standing([each.parts[case] for each in everywhere], scope, "")
                    for case in everywhere[0].parts
                }
        return standings

    @np.errstate(all="ignore")
    def curves(self) -> list[Curve]:
        """The simulated and measured curves of the best design. There are none unless the objective is a misfit."""
        statement = self._run.statement
        if statement.several or not self._run.best:
            return []
        scope = self.scope(self.result)
        if scope is None:
            return []
        judging = self._evaluator.judging
        misfit = Misfit(judging.objectives[0].expression, statement.sign, judging.definitions, scope)
        return list(curves(misfit, scope, self._compiled.definitions, statement.units))

    def quantities(self, result: Simulation) -> dict[str, list[Any]]:
        """The quantities of a result that are worth showing, by name: one value, or one for each case."""
        statement = self._run.statement
        known = self.all_values(result)
        quantities = {}
        for name in self._shown_names(result):
            keys = [name, *(in_case(name, case) for case in statement.cases)]
            values = [bare(known[key]) for key in keys if key in known]
            if values and name not in statement.signs:  # an objective is shown elsewhere
                quantities[name] = values
        return quantities

    def _shown_names(self, result: Simulation) -> list[str]:
        """The definitions that the objectives and the limits name, and then the outputs.

        An output that only feeds such a definition is left out in its favour.
        """
        definitions = self._compiled.definitions
        named = {name for expression in self._compiled.expressions for name in expression.names}
        hidden = set(definitions.variables)
        if self.scope(result):
            hidden |= definitions.outputs(named) - named
        defined = [name for name in definitions.expressions if name in named]
        outputs = [name for name in arrays_of(members_of(result)[0]) if name not in hidden]
        return list(dict.fromkeys(defined + outputs))
