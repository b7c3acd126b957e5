"""What a design review asks of a result: each limit's value, bound and use, and the quantities that the study names.

This needs no model, so the summary can afford it.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
from swarmdist.problem.syntax import parse
from swarmdist.problem.units import unit_of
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
        small, large = (self.value, self.bound) if self.symbol == "<=" else (self.bound, self.value)
        if self.symbol == "==" or small * large < 0 or not self.bound:
            return None
        return small / large if large > 0 else large / small if small < 0 else None


@dataclass(frozen=True, slots=True)
class Limit:
    margin: Margin
    rule: str | None = None  # None for a callable, whose value is all that is known
    standing: Standing | None = None


@np.errstate(all="ignore")
def _standing(links: Sequence[Comparison], scope: Scope, unit: str) -> Standing | None:
    parts = (part for link in links for part in (link.parts.values() if isinstance(link, Everywhere) else [link]))
    excess, link = max(((largest(part.rows(scope)), part) for part in parts), key=lambda pair: pair[0])
    sides = fitted([side(scope) for side in link.sides])
    small, large = (own.ravel() for own in np.broadcast_arrays(*(np.asarray(bare(own), dtype=float) for own in sides)))
    if not np.isfinite(excess) or np.isnan(small - large).all():
        return None
    worst = np.nanargmax(np.abs(small - large) if link.equality else small - large)
    value, symbol, bound = (small, "<=", large) if link.rise < 0 else (large, ">=", small)
    return Standing(float(value[worst]), "==" if link.equality else symbol, float(bound[worst]), unit, -excess)


def _at_margin(standing: Standing, margin: float | None) -> Standing:
    """Under noise or tolerances a run's margin is an estimate, or a corner's, and the value must go with that."""
    if margin is None or standing.symbol == "==" or abs(standing.margin - margin) <= _ROUNDING * abs(standing.bound):
        return standing
    shift = (standing.margin - margin) * (1 if standing.symbol == "<=" else -1)
    return replace(standing, value=standing.value + shift, margin=margin)


class Review:
    """Of the best design or, without one, of the nearest miss. `result` is None if neither was simulated."""

    def __init__(self, run: RunView) -> None:
        self._run, miss = run, run.nearest_miss
        self.result = run.best or next((own for own in reversed(run.results) if miss and own.x == miss.x), None)
        self.margins = miss.margins if miss else run.margins
        self._scopes: dict[tuple[int, int], Scope | None] = {}
        problem, kept = run.statement.as_problem(), run.statement.expression_places
        self._parts, self._evaluator = compiled(problem), Evaluator(problem, sampling=True)
        if self.result and self._evaluator.cases:
            self._evaluator.learn_shapes_of(map(arrays_of, members_of(self.result)))
        pairs = zip(margin_places(run, self.margins, kept), self._evaluator.judging.links, strict=True)
        self._links = {  # by the place of their margin
            place: [own for own in links if isinstance(own, Comparison)] for place, links in pairs if place is not None
        }

    def unit(self, text: str) -> str:
        return unit_of(parse(text), self._run.statement.units, self._parts.definitions.expressions)

    def _scope(self, result: Simulation | None) -> Scope | None:
        """Each is worked out once, since that reads a field from its file."""
        key = (result.id, result.repeats) if result else (0, 0)  # an estimate has the id of its latest repeat
        if result and key not in self._scopes:
            self._scopes[key] = None
            with contextlib.suppress(EvaluationError):  # its arrays are lost
                self._scopes[key] = self._evaluator.scope(result.x, arrays_of(result))
        return self._scopes[key] if result else None

    def limits(self, result: Simulation | None = None) -> list[Limit]:
        """One for each of the run's margins. Given another `result`, their standings are its own."""
        limits, scope = list(map(Limit, self.margins)), self._scope(result or self.result)
        if scope is None:
            return limits
        for place, own in self._links.items():
            margin = self.margins[place]
            standing = _standing(own, scope, self._unit_of(own))
            standing = standing if result else standing and _at_margin(standing, margin.margin)
            limits[place] = Limit(margin, own[0].excess.text, standing)
        return limits

    def _unit_of(self, links: Sequence[Comparison]) -> str:
        units, defined = self._run.statement.units, self._evaluator.judging.definitions.expressions
        return next(filter(None, (unit_of(side.tree, units, defined) for link in links for side in link.sides)), "")

    def standings_by_case(self) -> dict[str, dict[str, Standing | None]]:
        """By the label of each simulated constraint that holds in every case."""
        if (scope := self._scope(self.result)) is None:
            return {}
        return {
            self.margins[place].constraint: {
                case: _standing([link.parts[case] for link in links], scope, "") for case in links[0].parts
            }
            for place, stated in self._links.items()
            if (links := [own for own in stated if isinstance(own, Everywhere) and own.simulated])
        }

    @np.errstate(all="ignore")
    def curves(self) -> list[Curve]:
        """If the objective is a misfit."""
        judging = self._evaluator.judging
        if self._run.statement.several or not self._run.best or (scope := self._scope(self.result)) is None:
            return []
        misfit = Misfit(judging.objectives[0].expression, self._run.statement.sign, judging.definitions, scope)
        return list(curves(misfit, scope, self._parts.definitions, self._run.statement.units))

    def quantities(self, result: Simulation) -> dict[str, list[Any]]:
        """What the objectives and the limits name, and the outputs that nothing uses: a value, or one for each case.

        An output that only feeds a definition is left out for that definition.
        """
        known, cases = {**arrays_of(result), **(self._scope(result) or {})}, self._run.statement.cases
        values = {
            name: [bare(known[own]) for own in (name, *(in_case(name, case) for case in cases)) if own in known]
            for name in dict.fromkeys(self._names(result))
        }
        return {name: own for name, own in values.items() if own and name not in self._run.statement.signs}

    def _names(self, result: Simulation) -> Iterator[str]:
        definitions = self._parts.definitions
        named = {name for expression in self._parts.expressions for name in expression.names}
        hidden = definitions.outputs(named) - named if self._scope(result) else set()
        yield from (name for name in definitions.expressions if name in named)
        yield from (
            name
            for name in arrays_of(members_of(result)[0])
            if name not in hidden and name not in definitions.variables
        )
