"""Assessing a design one case at a time. A plain problem has one scenario, the case None, which is the whole design."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.assessment import Assessment, Assessor, require_output
from swarmdist.problem.axes import Array
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.definitions import Plan
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.grey_box import Terms
from swarmdist.problem.objectives import Objective
from swarmdist.problem.rows import violation_of
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design

Shares = dict[int, Array]  # by expression, numbered as in the grey box: the pieces of an objective, or a link's rows
ByCase = Mapping[str, Outputs]
Criterion = Objective | Comparison


class Partial(NamedTuple):
    """What one more case has shown of a design."""

    by_case: dict[str, Shares]  # of the expressions that are the worst of their cases
    common: Shares | None = None  # of the others, once the cases that they need are there
    terms: Terms | None = None
    whole: Assessment | None = None  # once every case is
    lacks: Sequence[str] = ()  # outputs. All that it then shows is that it is `broken_by` so much
    broken_by: float = 0.0

    @property
    def violation(self) -> float:
        """The violation of the links' rows that it holds."""
        every = (*self.by_case.values(), self.common or {})
        of_rows = sum(violation_of(rows) for shares in every for index, rows in shares.items() if index > 0)
        return of_rows + self.broken_by


def _is_split(criterion: Criterion) -> bool:
    """Whether it is the worst of its values in the single cases."""
    return bool(criterion.parts) if isinstance(criterion, Objective) else isinstance(criterion, Everywhere)


def _link_in(link: Comparison, case: str | None) -> Comparison:
    return link.parts[case] if case is not None and isinstance(link, Everywhere) else link


def _expression_in(criterion: Criterion, case: str | None) -> Expression:
    """The expression of a criterion in one case, or for None the whole."""
    if isinstance(criterion, Comparison):
        return _link_in(criterion, case).excess
    return criterion.expression if case is None else criterion.parts[case]


class CaseAssessor:
    """Knows what each case must give, and what can be said of a design before all its cases are there."""

    def __init__(self, assessor: Assessor, cases: Sequence[str]) -> None:
        self._assessor = assessor
        self._definitions = assessor.judging.definitions
        self._cases = cases
        self.wanted: dict[str | None, list[str]] = {None: assessor.outputs}  # the names of each scenario's outputs
        self.needed = [name for name in assessor.outputs if name not in assessor.optional]  # in any scenario
        self.required: list[str] = []  # the cases without which nothing can be said of a design
        self.split: dict[int, Criterion] = {}  # those that are the worst of their cases, numbered as in the grey box
        self._common: dict[int, Criterion] = {}  # the others
        self._plans: dict[str | None, Plan] = {}  # for the split criteria in each case, and under None for the common
        if cases:
            self._sort_outputs()
            self._sort_criteria()

    def _sort_outputs(self) -> None:
        origins = [self._assessor.judging.origins[flat_name] for flat_name in self._assessor.outputs]
        for case in self._cases:
            self.wanted[case] = []
        for name, case in origins:
            self.wanted[case].append(name)
        self.needed = sorted({name for name, _ in origins})

    def _sort_criteria(self) -> None:
        judging = self._assessor.judging
        criteria: dict[int, Criterion] = {-index: objective for index, objective in enumerate(judging.objectives)}
        criteria.update(enumerate(judging.simulated, 1))
        self.split = {index: criterion for index, criterion in criteria.items() if _is_split(criterion)}
        self._common = {index: criterion for index, criterion in criteria.items() if index not in self.split}
        required = set()
        for case in (None, *self._cases):
            names = set()
            for criterion in self._criteria_of(case).values():
                names |= _expression_in(criterion, case).names
            self._plans[case] = self._definitions.plan(names)
            sources = {judging.origins[flat_name][1] for flat_name in self._definitions.outputs(names)}
            required |= sources - {case}
        self.required = [case for case in self._cases if case in required]

    def _criteria_of(self, case: str | None) -> dict[int, Criterion]:
        return self._common if case is None else self.split

    def flat(self, by_case: ByCase) -> Outputs:
        """A design's outputs under the names that the expressions use. Without cases there is one entry."""
        if not self._cases:
            return next(iter(by_case.values()))
        return {
            in_case(name, case): outputs[name]
            for case, outputs in by_case.items()
            for name in self.wanted[case]
            if name in outputs
        }

    def assess(self, x: Design, case: str | None, outputs: Outputs, others: ByCase) -> Partial:
        """What the outputs of one scenario add to those of the design's `others`.

        Nothing is said until the required cases are there. The case that completes them speaks for all so far.
        """
        if case is None:
            return Partial({}, whole=self._assessor.assess(x, outputs))
        for name in self.wanted[case]:
            require_output(name, outputs, x)
        if any(other != case and other not in others for other in self.required):
            return Partial({})
        is_last = len(others) + 1 == len(self._cases)
        is_first = not others or case in self.required
        consulted = list(others) if is_first or is_last else self.required
        flat = self.flat({other: others[other] for other in consulted} | {case: outputs})
        values = {**x, **flat}
        reported = [*consulted, case] if is_first else [case]
        by_case = {each: self._shares(each, self._scope(each, values)) for each in reported}
        whole = self._assessor.assess(x, flat) if is_last else None
        if not is_first:
            return Partial(by_case, whole=whole)
        scope = self._scope(None, values)
        common = self._shares(None, scope)
        return Partial(by_case, common, self._terms(common, scope), whole)

    def _scope(self, case: str | None, values: Scope) -> Scope:
        return self._definitions.scope(values, self._plans[case])

    def _shares(self, case: str | None, scope: Scope) -> Shares:
        """The pieces and rows of the split criteria in one case, or for None those of the common criteria."""
        shares = {}
        for index, criterion in self._criteria_of(case).items():
            expression = _expression_in(criterion, case)
            if isinstance(criterion, Comparison):
                shares[index] = np.asarray(_link_in(criterion, case).rows(scope), dtype=float)
            elif self._assessor.has_objective:
                shares[index] = self._objective_pieces(expression, criterion.sign, scope)
            else:
                continue
            if not np.isfinite(shares[index]).all():
                kind = "constraint" if index > 0 else "objective"
                raise self._assessor.undefined(kind, expression.text, expression, scope)
        return shares

    def _objective_pieces(self, expression: Expression, sign: float, scope: Scope) -> Array:
        """The pieces of an objective. One of several objectives has only its value."""
        pieces = self._assessor.signed_pieces(expression, sign, scope)
        if np.size(expression(scope)) != 1:
            raise EvaluationError("the objective is several numbers. Reduce them, as with max() or sum().")
        is_one_of_several = len(self._assessor.judging.objectives) > 1
        return pieces.max(keepdims=True) if is_one_of_several else pieces

    def _terms(self, common: Shares, scope: Scope) -> Terms | None:
        grey_box = self._assessor.grey_box
        if not grey_box.trees:
            return None
        link_count = len(self._assessor.judging.simulated)
        return grey_box.terms(scope, [len(common.get(index, ())) for index in range(link_count + 1)])
