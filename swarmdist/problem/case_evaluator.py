"""Judging a design of which only some cases have been simulated."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swarmdist.errors import EvaluationError, shorten
from swarmdist.problem.axes import rank_of
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Assessment, Evaluator
from swarmdist.problem.expression import Array, Expression, Scope
from swarmdist.problem.grey_box import Terms
from swarmdist.problem.objectives import Objective
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.variables import Design

Shares = dict[int, Array]  # by expression, numbered as in the grey box: the pieces of an objective, or a link's rows
ByCase = Mapping[str, Outputs]


class Partial(NamedTuple):
    """What one more case has shown of a design."""

    own: dict[str, Shares]  # by case, of the expressions that are the worst of their cases
    common: Shares | None = None  # of the others, once the cases that they need are there
    terms: Terms | None = None
    whole: Assessment | None = None  # once every case is

    @property
    def violation(self) -> float:
        every = (*self.own.values(), self.common or {})
        return sum(float(rows[rows > 0].sum()) for shares in every for index, rows in shares.items() if index > 0)


class CaseEvaluator(Evaluator):
    """Its outputs are flat, as in `gain["hot"]`, and `needed` has their plain names."""

    def __init__(self, problem: Problem, sampling: bool = False) -> None:
        self._parts, self._ranks = compiled(problem), dict[str, int]()
        self.cases = list(self._parts.definitions.cases)
        super().__init__(problem, sampling)
        self._sort()

    def _sort(self) -> None:
        """Find what each case must give, and which cases every design needs."""
        definitions, origins = self.judging.definitions, self.judging.origins
        every: dict[int, Objective | Comparison] = {-index: own for index, own in enumerate(self.objectives)}
        every |= dict(enumerate(self._simulated, 1))
        self.split = {index: own for index, own in every.items() if getattr(own, "parts", None)}
        self._common = {index: own for index, own in every.items() if index not in self.split}
        self._wanted: dict[str, list[str]] = {case: [] for case in self.cases}
        for name in self.outputs:
            self._wanted[origins[name][1]].append(origins[name][0])
        self.needed = sorted({name for own in self._wanted.values() for name in own})
        names = {"": {name for own in self._common.values() for name in getattr(own, "expression", own).names}}  # type: ignore[union-attr]
        names |= {case: {name for own in self.split.values() for name in own.parts[case].names} for case in self.cases}  # type: ignore[union-attr]
        self._plans = {case: definitions.plan(own) for case, own in names.items()}
        needs = {
            origins[name][1]
            for case, own in names.items()
            for name in definitions.outputs(own)
            if origins[name][1] != case
        }
        self.required = [case for case in self.cases if case in needs]
        self.__dict__.pop("grey_box", None)

    def learn_shapes(self, outputs: Outputs) -> None:
        """A reduction means another thing of an array than of a number, and only a result shows which an output is."""
        ranks = {name: rank_of(np.shape(outputs[name])) for name in self.needed if name in outputs}
        new_arrays = {name: rank for name, rank in ranks.items() if rank and name not in self._ranks}
        if new_arrays:
            self._ranks |= new_arrays
            self._judge_by(self._parts.over_cases(self._ranks))
            self._sort()

    def learn_shapes_of(self, cases: Iterable[Outputs]) -> None:
        """Learn from all the cases of a design, since an array may have just one value in some of them."""
        for outputs in cases:
            self.learn_shapes(outputs)

    def admit_case(self, x: Design, outcome: Outcome, case: str, others: Mapping[str, Any]) -> Partial | None:
        """As `admit`. `others` gives the outputs of the design's other cases, as far as they are asked for."""
        if outcome.outputs is not None:
            self.learn_shapes(outcome.outputs)
        return self._admit(x, outcome, self._wanted[case], partial(self._assess_case, x, case, others), case)

    def flat(self, by_case: ByCase) -> Outputs:
        return {
            in_case(name, case): own[name]
            for case, own in by_case.items()
            for name in self._wanted[case]
            if name in own
        }

    def _assess_case(self, x: Design, case: str, others: Mapping[str, Any], outputs: Outputs) -> Partial:
        for name in self._wanted[case]:
            self._require_output(name, outputs, x)
        if any(own != case and own not in others for own in self.required):
            return Partial({})
        is_whole, is_first = len(others) + 1 == len(self.cases), not others or case in self.required
        wanted = list(others) if is_whole or is_first else self.required
        flat = self.flat({own: others[own] for own in wanted} | {case: outputs})
        values = {**x, **flat}
        own = {each: self._shares(self.split, values, each) for each in [*wanted * is_first, case]}
        found = Partial(own, whole=self.assess(x, flat) if is_whole else None)
        if not is_first:
            return found
        common, scope = self._shares(self._common, values, ""), self.judging.definitions.scope(values, self._plans[""])
        lengths = [len(common.get(index, ())) for index in range(len(self._simulated) + 1)]
        with np.errstate(all="ignore"):
            return found._replace(
                common=common, terms=self.grey_box.terms(scope, lengths) if self.grey_box.trees else None
            )

    def _shares(self, expressions: Mapping[int, Objective | Comparison], values: Scope, case: str) -> Shares:
        scope, shares = self.judging.definitions.scope(values, self._plans[case]), {}
        for index, own in expressions.items():
            if isinstance(own, Comparison):
                link = own.parts[case] if isinstance(own, Everywhere) else own
                shares[index], expression = np.asarray(link.rows(scope), dtype=float), link.excess
            elif self._is_aimless:
                continue
            else:
                expression = own.parts[case] if own.parts else own.expression
                shares[index] = self._pieces(expression, own.sign, scope)
            if not np.isfinite(shares[index]).all():
                what = "constraint" if index > 0 else "objective"
                raise self._undefined(f'the {what} "{shorten(expression.text)}"', expression, scope)
        return shares

    @property
    def _is_aimless(self) -> bool:
        return not self._parts.states_objective

    def _pieces(self, expression: Expression, sign: float, scope: Scope) -> Array:
        pieces = sign * expression.pieces(scope, self.judging.definitions.expressions, upper=sign > 0)
        if np.size(expression(scope)) != 1:
            raise EvaluationError("the objective is several numbers. Reduce them, as with max() or sum().")
        return pieces.max(keepdims=True) if self.several else pieces


def evaluator_of(problem: Problem, sampling: bool = False) -> Evaluator:
    return (CaseEvaluator if compiled(problem).definitions.cases else Evaluator)(problem, sampling)
