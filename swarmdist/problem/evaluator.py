"""`Evaluator`: applies a problem's objectives and constraints to designs.

The work is done in `cheap_checks`, `assessment`, `case_assessment` and `margins`.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import EvaluationError, nearest
from swarmdist.problem.assessment import Assessment, Assessor
from swarmdist.problem.axes import rank_of
from swarmdist.problem.case_assessment import ByCase, CaseAssessor, Criterion, Partial, Shares
from swarmdist.problem.cheap_checks import CheapChecks
from swarmdist.problem.constraints import CallableConstraint, Comparison, Link
from swarmdist.problem.expression import Scope
from swarmdist.problem.grey_box import GreyBox, Terms
from swarmdist.problem.lacking import known_rows
from swarmdist.problem.margins import SCALE_SAMPLES, Margin, Margins, describe_margin, describe_place
from swarmdist.problem.objectives import Objective
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.requirements import coded_failure
from swarmdist.problem.rows import Rows, largest, violation_of
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.tolerances import ToleranceWatch, passes_everything
from swarmdist.problem.variables import Design

__all__ = [
    "SCALE_SAMPLES",
    "Assessment",
    "Evaluator",
    "Margin",
    "Partial",
    "Shares",
    "describe_margin",
    "describe_place",
]


class Evaluator:
    """Computes assessments and margins for one problem."""

    def __init__(self, problem: Problem, sampling: bool = False) -> None:
        """For `sampling`, a result needs an objective only if the problem states one."""
        self._compiled = compiled(problem)
        self.sampling = sampling
        self.codec = self._compiled.codec
        self.corners = self._compiled.corners
        self.units = self._compiled.units
        self.accepted = self._compiled.accepted
        self.cases = list(self._compiled.definitions.cases)  # empty for a plain problem
        self._protocol_codes = self._compiled.simulator.protocol_codes if self._compiled.simulator else ()
        self._ranks: dict[str, int] = {}  # the number of axes of each output that has been seen to be an array
        self._build()

    def _build(self) -> None:
        """Make the parts that depend on which outputs are arrays."""
        states_objective = self._compiled.states_objective
        has_objective = states_objective or not self.cases  # only a plain problem has the default, `value`
        self.judging = self._compiled.over_cases(self._ranks)
        self.cheap_checks = CheapChecks(self.judging, self.corners, has_objective)
        self._assessor = Assessor(self.judging, has_objective, self.sampling and not states_objective)
        self._by_case = CaseAssessor(self._assessor, self.cases)
        self._margins = Margins(self.cheap_checks, self._assessor)
        self.tolerances = ToleranceWatch(
            (link, link.label, _widest_tolerance(link)) for link in self.judging.all_links if _may_be_too_wide(link)
        )
        self.sign = self.judging.objectives[0].sign
        self.several = len(self.judging.objectives) > 1
        self.cheap_objective = self.cheap_checks.gives_objective
        self.has_cheap_constraints = bool(self.judging.cheap or self.judging.callables)
        self.needs_corners = bool(self.corners and self.judging.simulated)  # before a design is feasible

    # What the problem consists of

    @property
    def objectives(self) -> list[Objective]:
        return self.judging.objectives

    @property
    def cheap_objectives(self) -> list[Objective]:
        return self.cheap_checks.objectives

    @property
    def has_callables(self) -> bool:
        return bool(self.judging.callables)

    @property
    def outputs(self) -> list[str]:
        """The outputs that the expressions name. With cases they have flat names, such as `gain["hot"]`."""
        return self._assessor.outputs

    @property
    def needed(self) -> list[str]:
        """The outputs that simulations must give, under the simulator's names."""
        return self._by_case.needed

    @property
    def required(self) -> list[str]:
        """The cases without which nothing can be said of a design."""
        return self._by_case.required

    @property
    def split(self) -> dict[int, Criterion]:
        """The objectives and links that are the worst of their cases, numbered as in the grey box."""
        return self._by_case.split

    @property
    def grey_box(self) -> GreyBox:
        return self._assessor.grey_box

    def unsigned(self, values: Sequence[float]) -> list[float]:
        """Objectives as they are stated, from those of an assessment."""
        return [objective.sign * value for objective, value in zip(self.objectives, values, strict=True)]

    # Cheap checks

    def check(self, x: Design) -> Assessment:
        """The cheap constraints, at their worst corners, and the objective if it is cheap too."""
        return self.cheap_checks.check(x)

    def labelled_callable_rows(self, cheap: Assessment) -> Iterator[tuple[str, float, float]]:
        """Each row of the callables: the label of its margin, its side of an equality, and its value."""
        return self.cheap_checks.labelled_callable_rows(cheap)

    def equality_rows(self, x: Design, cheap: Assessment) -> list[int]:
        """Where each cheap equality begins among the rows. Its other side is the next row."""
        return self.cheap_checks.equality_rows(x, cheap)

    # Results

    def admit(
        self, x: Design, outcome: Outcome, case: str | None = None, others: ByCase | None = None
    ) -> Partial | None:
        """What an outcome shows of a design. One whose outputs do not serve this problem is turned into a failure.

        With cases, `others` gives the outputs of the design's other cases, as far as they are asked for.
        """
        outputs = outcome.outputs
        if outputs is None:
            return None
        if case is not None:
            self.learn_shapes(outputs)
        wanted = self._by_case.wanted[case]
        if cause := self.failure(x, outputs, case):
            outcome.fail(cause)
            outcome.declined = True
            return None
        faults = outcome.faults or {}
        if lacking := self._admit_lacking(x, outcome, case):
            return lacking
        if outcome.skipped_steps and not self.known_violation(x, outputs, case):
            outcome.fail(outcome.skipped_steps)
            outcome.declined = True
            return None
        try:
            for name, fault in faults.items():
                if name in wanted and name not in self._assessor.optional:
                    raise EvaluationError(fault)
            found = self._by_case.assess(x, case, outputs, others or {})
        except EvaluationError as error:
            outcome.misused = _is_misnamed(outputs, faults, wanted)
            outcome.fail(str(error))
            return None
        return found

    def _admit_lacking(self, x: Design, outcome: Outcome, case: str | None) -> Partial | None:
        """What an outcome shows that lacks outputs, if those that it has break a constraint."""
        outputs, faults = outcome.outputs or {}, outcome.faults or {}
        lacks = self.lacks(outputs, case)
        if not lacks:
            return None
        if any(name in faults and name not in outcome.unfound for name in self._by_case.wanted[case]):
            return None
        violation = self.known_violation(x, outputs, case)
        return Partial({}, lacks=lacks, broken_by=violation) if violation else None

    def lacks(self, outputs: Mapping[str, Any], case: str | None = None) -> list[str]:
        """The outputs that a scenario must give, and that are not among these."""
        wanted = self._by_case.wanted[case]
        return [name for name in wanted if name not in outputs and name not in self._assessor.optional]

    def known_rows(self, x: Design, outputs: Outputs, case: str | None = None) -> dict[Comparison, Rows]:
        """The rows of each simulated comparison that the outputs of one scenario are enough for."""
        return known_rows(self.judging, x, self.flat({case or "": outputs}), case)

    def simulated_rows(self, x: Design, outputs: Outputs) -> list[Rows]:
        """The rows of each simulated comparison, from the outputs of all cases."""
        scope = self.scope(x, outputs)
        return [link.rows(scope) for link in self.judging.simulated]

    def known_violation(self, x: Design, outputs: Outputs, case: str | None = None) -> float:
        """The violation of those."""
        return sum(map(violation_of, self.known_rows(x, outputs, case).values()))

    def known_margins(self, x: Design, outputs: Outputs, case: str | None = None) -> list[Margin]:
        """The margins of those."""
        rows = self.known_rows(x, outputs, case)
        return [Margin(link.label, -largest(rows[link]), False, True, case=case) for link in rows]

    def ambiguities(self, x: Design, outputs: Outputs, case: str | None) -> list[Diagnostic]:
        """What a result shows that the study could mean in two ways, unless it is accepted."""
        if case is not None:
            self.learn_shapes(outputs)
            found = list(self.judging.warnings)
        else:
            try:
                found = self._assessor.shadowed_outputs(x, outputs)
            except EvaluationError:  # it is no result
                found = []
        return [ambiguity for ambiguity in found if ambiguity.entry not in self.accepted]

    @property
    def required_outputs(self) -> set[str]:
        """The outputs that tell a result from a failure."""
        return self._compiled.requirements.outputs

    @property
    def declares_failures(self) -> bool:
        """Whether `failure` can ever give a cause."""
        return bool(self._compiled.requirements or self._protocol_codes)

    def failure(self, x: Design, outputs: Mapping[str, Any], case: str | None = None) -> str | None:
        """The cause, if the user or a protocol has declared such outputs to be no result."""
        if not self.declares_failures:
            return None
        requirements = self._compiled.requirements
        is_ruled_out = not requirements.outputs <= outputs.keys() and self.known_violation(x, dict(outputs), case) > 0
        return requirements.failure(x, outputs, case, may_lack=is_ruled_out) or coded_failure(
            outputs, self.needed, self._protocol_codes
        )

    def assess(self, x: Design, outputs: Mapping[str, Any]) -> Assessment:
        """The objective and the simulated constraints. Raises `EvaluationError` if the outputs do not serve."""
        return self._assessor.assess(x, outputs)

    def terms(self, x: Design, outputs: Outputs, assessment: Assessment) -> Terms | None:
        """What a grey-box model needs of outputs that have been assessed, if there is any use for one."""
        return self._assessor.terms(x, outputs, assessment)

    def scope(self, x: Design, outputs: Mapping[str, Any]) -> Scope:
        """The value of every name that the objective and the constraints use."""
        return self._assessor.scope(x, outputs)

    def flat(self, by_case: ByCase) -> Outputs:
        """A design's outputs under the names that the expressions use. Without cases there is one entry."""
        return self._by_case.flat(by_case)

    def learn_shapes(self, outputs: Outputs) -> None:
        """Note which outputs are arrays, which only a result shows. With cases, that changes what reductions mean."""
        if not self.cases:
            return
        ranks = {name: rank_of(np.shape(outputs[name])) for name in self.needed if name in outputs}
        new_arrays = {name: rank for name, rank in ranks.items() if rank and name not in self._ranks}
        if new_arrays:
            self._ranks |= new_arrays
            self._build()

    def learn_shapes_of(self, cases: Iterable[Outputs]) -> None:
        """Learn from all the cases of a design, since an array may have just one value in some of them."""
        for outputs in cases:
            self.learn_shapes(outputs)

    # Margins

    def margins(
        self, x: Design, cheap: Assessment, outputs: Outputs | None = None, estimates: Sequence[float] = ()
    ) -> list[Margin]:
        """The margin of every constraint; without `outputs`, of the cheap ones.

        `estimates` stand in for the largest row of each simulated link.
        """
        return self._margins.at_worst_corners(x, cheap, outputs, estimates)

    def worst_margins(self, x: Design, outputs: Outputs, parts: Iterable[tuple[Design, Outputs]]) -> list[Margin]:
        """The margins of a design at the worst of some of its corners, whose outputs are simulated or predicted."""
        labelled = ((self.corners.label(x, part), part, outputs | found) for part, found in parts)
        return self._margins.of_worst_parts(x, self.check(x), outputs, labelled)

    def part_margins(
        self, x: Design, cheap: Assessment, outputs: Outputs | None = None, estimates: Sequence[float] = ()
    ) -> list[Margin]:
        """The margins at the very values of `x`, without their tolerances."""
        return self._margins.nominal(x, cheap, outputs, estimates)

    # Tolerances of constraints

    def warnings(self) -> Iterator[Diagnostic]:
        """A warning for each tolerance that is as large as its limit."""
        for link in (*self.judging.cheap, *self.judging.simulated):
            if np.any((link.limit > 0) & (link.limit <= np.asarray(link.tolerance))):
                yield passes_everything(link.label, _widest_tolerance(link), "is no smaller than its limit")

    def watch_tolerances(self, x: Design, cheap: Assessment, outputs: Outputs | None = None) -> None:
        """Show `tolerances` the cheap side of a design or, given its outputs, the simulated side."""
        watch = self.tolerances
        side = self.judging.cheap if outputs is None else self.judging.simulated
        if links := [link for link in side if link in watch.open]:
            scope = self.cheap_checks.scope(x) if outputs is None else self.scope(x, outputs)
            for link in links:
                excess = link.overstep(scope)
                watch.note(link, float(np.abs(excess).max()) if link.equality else largest(excess))
        if outputs is None:
            for constraint, rows in self.cheap_checks.callable_rows(cheap):
                if constraint in watch.open and rows:
                    watch.note(constraint, max(rows) + constraint.tolerance)


def _widest_tolerance(link: Link) -> float:
    return float(np.max(link.tolerance))


def _may_be_too_wide(link: Link) -> bool:
    """Whether only the designs can show that a tolerance rules nothing out. Beside a limit, its size shows."""
    if not _widest_tolerance(link):
        return False
    if isinstance(link, CallableConstraint) or not np.any(link.limit):
        return True
    return link.simulated and not link.states_tolerance  # the output may vary by less than that share of it


def _is_misnamed(outputs: Outputs, faults: Collection[str], wanted: Collection[str]) -> bool:
    """Whether an output is missing because it came under another name, or among several without names."""
    missing = [name for name in wanted if name not in outputs and name not in faults]
    spare = [name for name in outputs if name not in wanted]
    if missing and spare == ["value"] and isinstance(outputs["value"], np.ndarray):
        return True
    for name in missing:
        is_nested = any(other.endswith(f".{name}") for other in spare)
        if is_nested or nearest(name, spare, cutoff=0.8):
            return True
    return False
