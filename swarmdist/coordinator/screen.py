"""The screen between an algorithm and the simulator.

Whatever the algorithm, a proposal that is out of bounds, breaks a cheap constraint, is already known or cannot
improve is answered here, at once. Any other becomes a trial for each scenario that it takes.
"""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from swarmdist.coordinator.exhaustion import Exhaustion, count_designs
from swarmdist.coordinator.filler import Filler
from swarmdist.coordinator.jobs import USER, Candidate, Request, Trial
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.search import Search, evaluation_of
from swarmdist.coordinator.watchers.nearest_miss import NearestMiss
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.axes import Array
from swarmdist.problem.corners import NOISY_CORNERS
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Assessment, Evaluator, Partial
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.rows import FIELD, joined, violation_of
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.designs import Scenario, Verdict, scenario_of, verdict
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.swarm.interface import Context, Evaluation, Proposal, Space

STALL_MOVES = 50_000  # proposals in a row that needed no simulation
_PAUSE_MOVES = 1024  # of those, between two looks at whether the run must stop
_WATCHED_CHECKS = 200  # the first cheap checks, which show whether a tolerance passes everything


class _OutputsByCase(Mapping[str, Outputs]):
    """The outputs of some results, read only as they are asked for."""

    def __init__(
        self, results: Mapping[str, Simulation], fill: Callable[[Design, Outputs, str | None], Outputs]
    ) -> None:
        self._results = results
        self._fill = fill

    def __getitem__(self, case: str) -> Outputs:
        result = self._results[case]
        return self._fill(result.x, arrays_of(result), result.case)

    def __contains__(self, case: object) -> bool:
        return case in self._results

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)


class Screen:
    """An algorithm that picks its cases is told of each. Any other hears of a design once all its cases are there."""

    search: Search  # from `begin` on
    filler: Filler  # once the run has a ledger

    def __init__(self, problem: Problem, options: Options, tally: list[int], spent: int, noisy: bool = False) -> None:
        """`tally` and `spent` are the counts and the simulations of the run so far."""
        self.evaluator = evaluator = Evaluator(problem, options.is_parameter_study)
        self.noisy = noisy or compiled(problem).noisy
        if self.noisy and evaluator.corners:
            raise InputError(NOISY_CORNERS, ("noisy",))
        self.enabled = options.screen  # if not, designs that break cheap constraints are simulated too
        self.misses = NearestMiss(evaluator)
        self.moves, self.checked, self.rejected, self.cached, self.skipped = tally
        self.budget = options.most_started
        self.room = math.inf  # simulations for which there is still time
        self.halt = "stalled"  # why `ask` last gave nothing
        self.has_begun = False
        self._options = options
        self._most_moves = options.moves or math.inf
        self._is_parameter_study = options.is_parameter_study
        self._repeats = self.noisy and not options.is_parameter_study  # a design proposed again is simulated again
        self._cases: list[str | None] = [*evaluator.cases] or [None]
        self._designs: dict[Key, Candidate] = {}
        self._queued: deque[Trial] = deque()
        self._open_trials = 0  # begun, and not yet told
        self._fruitless = 0  # proposals since the last trial or result
        self._best = math.inf
        self._has_earlier_results = bool(spent or options.warm_start or options.results)  # they are no fair sample
        is_countable = not self._repeats and not evaluator.needs_corners
        self._exhaustion = Exhaustion(count_designs(evaluator.codec) if is_countable else 0)
        seed = options.seed or 0
        space = Space(evaluator, self._nearest_design, self.check, self.knows, self._count_checks)
        self.context = Context(space, np.random.default_rng([seed, spent]), run_seed=seed)
        if not self.noisy and not options.all_cases:
            self.context.cases = evaluator.cases

    def begin(self, workers: int) -> None:
        """Build the algorithm, now that the number of workers is known."""
        self.context.workers = workers
        self.search = Search(self._options.algorithm, self.context, self.noisy)
        self.has_begun = True

    def restart(self) -> None:
        """Forget every result, and build the algorithm anew. Those in flight will come to it unasked."""
        waiting = [trial for design in self._designs.values() for trial in design.trials.values() if not trial.is_told]
        self._designs = {}
        self._exhaustion.clear()
        self._best = math.inf
        self._fruitless = self._open_trials = 0
        self.begin(self.context.workers)
        for trial in waiting:
            former = trial.design
            trial.design = self._design_at(former.x, former.position, former.cheap, former.corner)
            self._register_unasked(trial, former.position)

    @property
    def has_queue(self) -> bool:
        return bool(self._queued)

    def is_queued(self, proposer: str) -> bool:
        return any(trial.proposer == proposer for trial in self._queued)

    @property
    def tally(self) -> list[int]:
        return [self.moves, self.checked, self.rejected, self.cached, self.skipped]

    # The cheap side

    def knows(self, x: Design, case: str | None = None) -> bool:
        """Whether a design has been simulated or is being, in a given case or else in any."""
        design = self._designs.get(design_key(x))
        if design is None:
            return False
        return case is None or any(scenario.case == case for scenario in design.trials)

    def design(self, key: Key) -> Design:
        return self._designs[key].x

    def _nearest_design(self, position: Array) -> Design:
        inside = [min(u, 1.0) if u > 0 else 0.0 for u in position.tolist()]
        return self.evaluator.codec.design(inside)

    def _count_checks(self, count: int) -> None:
        self.checked += count

    def check(self, x: Design) -> Assessment:
        """A counted cheap check."""
        self.checked += 1
        cheap = self.evaluator.check(x)
        if self.checked <= _WATCHED_CHECKS and self.evaluator.tolerances.open and not self._has_earlier_results:
            self.evaluator.watch_tolerances(x, cheap)
        if not self.misses.passed:
            self.misses.note_check(x, cheap)
        if self._exhaustion.is_counting and self.enabled and (cheap.violation or _is_no_better(cheap, self._best)):
            self._exhaustion.close(x)
        return cheap

    # Proposals

    def ask(self, started: int, must_pause: Callable[[], object] = bool) -> Trial | None:
        """The next trial. With none, `halt` says why."""
        if not self._queued:
            self.context.simulations_left = min(self.budget - started, self.room)
            with self.search.one_thread():
                self.halt = self._propose_until_trial(started / self.budget, must_pause)
        return self._queued.popleft() if self._queued else None

    def _propose_until_trial(self, share_spent: float, must_pause: Callable[[], object]) -> str:
        """Returns the reason to give if no trial has come of it."""
        patience = self._patience()
        context, exhaustion = self.context, self._exhaustion
        while self._fruitless < patience:
            if self.moves >= self._most_moves:
                return "moves"
            if exhaustion.is_complete:
                return "exhausted"
            share_moved = self.moves / self._most_moves
            context.progress = share_moved if share_moved > share_spent else share_spent
            proposal = self.search.ask()
            if proposal is None:
                return "exhausted" if self.search.is_finished or exhaustion.is_complete else "stalled"
            self.moves += 1
            self._screen(proposal)
            if self._queued:
                self._fruitless = 0
                break
            self._fruitless += 1
            if self._fruitless % _PAUSE_MOVES == 0 and must_pause():
                break
        return "stalled"

    def _patience(self) -> float:
        """How many proposals in a row may need no simulation."""
        if self._open_trials:  # a result may bring something new, so do not keep it waiting for long
            return min(STALL_MOVES, self._fruitless + 2 * _PAUSE_MOVES)
        if self._most_moves < math.inf:  # that ends a stalled run, and a paper's run must be allowed to reach it
            return math.inf
        return STALL_MOVES

    def _screen(self, proposal: Proposal) -> None:
        """Answer a proposal at once, or have it wait for trials. Those that it needs are queued."""
        x = self._design_inside(proposal)
        if x is None:
            return
        design = self._designs.get(design_key(x))
        if design is None:
            design = self._new_design(x, proposal)
            if design:
                self._request(design, proposal, repeat=0)
        elif self._repeats and not design.has_failed:
            design.cheap = self.check(x)
            self._request(design, proposal, design.repeats)
        elif known := self._known_answer(design, proposal):
            self.cached += 1
            self.search.algorithm.tell(proposal, known)
        else:
            self._request(design, proposal, repeat=0)
            if not self._queued:  # it waits for what is in flight
                self.cached += 1

    def _design_inside(self, proposal: Proposal) -> Design | None:
        """The design of a proposal. One that is out of bounds is answered."""
        coordinates = proposal.position.tolist()
        if min(coordinates) >= 0.0 and max(coordinates) <= 1.0 and not math.isnan(sum(coordinates)):
            return proposal.design or self.evaluator.codec.design(coordinates)
        distance = sum(max(-u, u - 1) for u in coordinates if u < 0 or u > 1)
        self.rejected += 1
        self.search.algorithm.tell(proposal, Evaluation("rejected", None, (), distance or math.inf))
        return None

    def _new_design(self, x: Design, proposal: Proposal) -> Candidate | None:
        """Register a design. One that breaks a cheap constraint, or cannot improve, is answered instead."""
        if nominal := proposal.corner_of:
            return self._design_at(x, proposal.position, self.check(nominal), self.evaluator.corners.label(nominal, x))
        cheap = self.check(x)
        if self.enabled and cheap.violation:
            self.rejected += 1
            self.search.algorithm.tell(proposal, Evaluation("rejected", cheap.objective, cheap.rows, cheap.violation))
            return None
        if self.enabled and _is_no_better(cheap, proposal.bar):
            self.skipped += 1
            self.search.algorithm.tell(proposal, Evaluation("skipped", cheap.objective, cheap.rows, 0.0))
            return None
        return self._design_at(x, proposal.position, cheap)

    def _known_answer(self, design: Candidate, proposal: Proposal) -> Evaluation | None:
        if self.search.picks_cases:
            trial = design.trials.get(Scenario(proposal.case))
            is_known = trial is not None and trial.is_told  # then the algorithm has had its answer
            return Evaluation("skipped", None, (), 0.0, case=proposal.case) if is_known else None
        if design.answer or not design.is_complete:
            return design.answer
        outputs = self.evaluator.flat(_OutputsByCase(design.by_case(), self.filled))
        with contextlib.suppress(EvaluationError):  # it lacks outputs that nothing can stand in for
            return self._evaluation(design, self.evaluator.assess(design.x, outputs))
        return self._evaluation(design, None)

    def _request(self, design: Candidate, proposal: Proposal, repeat: int) -> None:
        """Have a proposal wait for its answer, and queue the trials that this still takes."""
        cases = [proposal.case] if self.search.picks_cases else self._cases
        request = self._request_for(design, scenario_of(cases[0], None, repeat), proposal.position)
        request.proposals.append(proposal)
        for case in cases:
            scenario = scenario_of(case, None, repeat)
            if scenario not in design.trials:
                trial = Trial(design, scenario, proposal.source or self.search.name)
                self._register(trial)
                self._queued.append(trial)

    # The books

    def _design_at(self, x: Design, position: Array, cheap: Assessment, corner: str | None = None) -> Candidate:
        key = design_key(x)
        design = self._designs.get(key)
        if design is None:
            design = self._designs[key] = Candidate(x, position=position, cheap=cheap, corner=corner)
        return design

    def _answered_with(self, scenario: Scenario) -> Scenario:
        """What the request for a scenario is filed under. The cases of one repeat may share their answer."""
        if scenario.case is None or self.search.picks_cases:
            return scenario
        return Scenario(repeat=scenario.repeat)

    def _request_for(self, design: Candidate, scenario: Scenario, position: Array) -> Request:
        key = self._answered_with(scenario)
        if key not in design.requests:
            design.requests[key] = Request(design.position if self.search.picks_cases else position)
        return design.requests[key]

    def _register(self, trial: Trial) -> None:
        trial.design.trials[trial.scenario] = trial
        self._open_trials += 1
        if not self.search.picks_cases:  # nothing more need be proposed for it
            self._exhaustion.close(trial.x)

    def _register_unasked(self, trial: Trial, position: Array) -> None:
        trial.is_unasked = True
        self._register(trial)
        if not _has_failed_in(trial.design, trial.scenario.repeat) or self.search.picks_cases:
            self._request_for(trial.design, trial.scenario, position).is_unasked = True

    def _unregister(self, trial: Trial) -> None:
        del trial.design.trials[trial.scenario]
        if not trial.design.trials:
            del self._designs[design_key(trial.x)]
            self._exhaustion.reopen(trial.x)

    # Designs that the algorithm did not ask for

    def admit(
        self, x: Design, position: Array, cheap: Assessment, case: str | None = None, corner: str | None = None
    ) -> Trial:
        """Register one scenario of a design. It must then be told, or queued."""
        design = self._design_at(x, position, cheap, corner)
        scenario = Scenario(case)
        while scenario in design.trials or (self._repeats and _has_failed_in(design, scenario.repeat)):
            scenario = scenario._replace(repeat=scenario.repeat + 1)
        trial = Trial(design, scenario)
        self._register_unasked(trial, position)
        return trial

    def queue(self, trial: Trial) -> None:
        """Have `ask` hand out an admitted trial before any proposal."""
        self._queued.append(trial)

    def queue_design(self, x: Design, cheap: Assessment | None = None) -> Array:
        """Have a design simulated in every case that it lacks or, if it is done with, once more.

        Returns its position.
        """
        position = self.evaluator.codec.place(x)[1]
        design = self._design_at(x, position, cheap or self.evaluator.check(x))
        repeat = max(design.repeats - 1, 0)
        if (design.is_complete or design.failed) and all(trial.is_told for trial in design.trials.values()):
            repeat = design.repeats
        self._queue_lacking(design, repeat, USER)
        return position

    def queue_lacking_cases(self, x: Design) -> None:
        """Have a design simulated in every case that it lacks, unless it has failed. Nothing is repeated."""
        design = self._design_at(x, self.evaluator.codec.place(x)[1], self.evaluator.check(x))
        repeat = max(design.repeats - 1, 0)
        if not _has_failed_in(design, repeat):
            self._queue_lacking(design, repeat, USER)

    def _queue_lacking(self, design: Candidate, repeat: int, proposer: str | None) -> None:
        for case in self._cases:
            scenario = Scenario(case, None, repeat)
            if scenario not in design.trials:
                trial = Trial(design, scenario, proposer)
                self._register_unasked(trial, design.position)
                self._queued.append(trial)

    def queue_unfinished(self) -> None:
        """Once earlier results have been told: queue the cases that their designs lack.

        An algorithm that picks its cases goes back itself for those that matter.
        """
        if self.search.picks_cases:
            return
        for design in self._designs.values():
            repeat = design.repeats - 1
            is_lost = verdict(design) is Verdict.INFEASIBLE and not (self._repeats or self._is_parameter_study)
            if not is_lost and not _has_failed_in(design, repeat):
                self._queue_lacking(design, repeat, next(iter(design.trials.values())).proposer)

    def queue_first(self, x: Design) -> None:
        """Have a design simulated before all that wait."""
        self.queue_design(x)
        self.hasten([x])

    def hasten(self, designs: Iterable[Design]) -> None:
        """Move the trials of some designs to the head of the queue."""
        keys = set(map(design_key, designs))
        self._queued = deque(sorted(self._queued, key=lambda trial: design_key(trial.x) not in keys))

    def take_from_queue(self, x: Design, case: str | None) -> Trial | None:
        """The trial of a design, if it waits there."""
        key = design_key(x)
        trial = next((each for each in self._queued if each.case == case and design_key(each.x) == key), None)
        if trial:
            self._queued.remove(trial)
        return trial

    def has_failed(self, trial: Trial) -> bool:
        """Whether a trial's failure still stands."""
        design = trial.design
        is_current = self._designs.get(design_key(trial.x)) is design and design.trials.get(trial.scenario) is trial
        return is_current and design.has_failed and trial.scenario in design.failed

    def reopen(self, trial: Trial, simulate: bool) -> None:
        """Take back a failure. Its trial is queued again, unless the algorithm can forget the whole design."""
        design = trial.design
        design.failed -= {trial.scenario}
        design.answer = None
        can_forget = self.search.forget_failure(design.position)
        if can_forget and not simulate and not trial.is_unasked and trial.case is None:
            self._unregister(trial)
            return
        trial.attempts = 0
        self._register_unasked(trial, design.position)
        self._queued.append(trial)
        if not self.search.picks_cases:
            self._queue_lacking(design, trial.scenario.repeat, trial.proposer)

    # Results

    def other_cases(self, trial: Trial) -> dict[str, Simulation]:
        """The results of a trial's design in the same repeat, as far as they have been told."""
        if trial.case is None:
            return {}
        return trial.design.by_case(trial.scenario.repeat)

    def assess(self, trial: Trial, outcome: Outcome) -> Partial | None:
        """What an outcome shows of its design. One whose outputs do not serve the problem is turned into a failure."""
        if trial.case is None:
            return self.evaluator.admit(trial.x, outcome)
        return self.evaluator.admit(trial.x, outcome, trial.case, _OutputsByCase(self.other_cases(trial), self.filled))

    def whole_outputs(self, trial: Trial, outputs: Outputs) -> Outputs:
        """All outputs of a design under the names that expressions use, given those of its last trial."""
        others = dict(_OutputsByCase(self.other_cases(trial), self.filled))
        return self.evaluator.flat(others | {trial.case or "": outputs})

    def tell(self, trial: Trial, found: Partial | None, outputs: Outputs | None = None) -> None:
        """Close a trial with what its outputs show, or with None if it has failed for good."""
        design = trial.design
        if found and found.lacks and outputs:
            found, outputs = self._completed(trial, outputs)
        elif found and trial.result and trial.case is None and not self.noisy:
            self._revise_guesses(trial.result)
        evaluation = self._evaluation(design, found and found.whole)
        if self.search.picks_cases:
            evaluation = self._of_one_case(evaluation, trial, found)
        elif found is None or found.whole:
            evaluation = self._of_all_cases(evaluation, trial, found, outputs)
        self._note(trial, found)
        if self.search.picks_cases or found is None or found.whole:
            request = design.requests.pop(self._answered_with(trial.scenario), None)
            if request:  # else another case of this repeat has failed, and that was the answer
                self.search.answer(request, evaluation)

    def filled(self, x: Design, outputs: Outputs, case: str | None = None) -> Outputs:
        """Some outputs, with guesses for any that they lack. Until some result has one, it is taken to be 1."""
        if not self.evaluator.lacks(outputs, case):
            return outputs
        outputs = self.filler.filled(x, outputs, case)
        return dict.fromkeys(self.evaluator.lacks(outputs, case), 1.0) | outputs

    def _completed(self, trial: Trial, outputs: Outputs) -> tuple[Partial | None, Outputs | None]:
        """A result that lacks outputs, as the algorithm is to see it."""
        outputs = self.filler.filled(trial.x, outputs, trial.case)
        if trial.case is None and self.evaluator.lacks(outputs):
            return Partial({}, whole=self._known_so_far(trial, outputs)), None
        outputs = self.filled(trial.x, outputs, trial.case)
        return self.assess(trial, Outcome("ok", outputs)), outputs

    def _known_so_far(self, trial: Trial, outputs: Outputs) -> Assessment:
        """With no whole result to go by, the constraints that cannot be told are taken to be met."""
        known = self.evaluator.known_rows(trial.x, outputs)
        by_link = [known.get(link, [-1.0]) for link in self.evaluator.judging.simulated]
        rows = joined(by_link)
        objectives = [0.0] * len(self.evaluator.objectives) if self.evaluator.several else ()
        objective = trial.cheap.objective or 0.0
        return Assessment(objective, rows, violation_of(rows), objectives=objectives, spans=list(map(len, by_link)))

    def _revise_guesses(self, whole: Simulation) -> None:
        revised = []
        for result, outputs in self.filler.revised_near(whole) if self.search.wants_terms else ():
            design = self._designs.get(design_key(result.x))
            with contextlib.suppress(EvaluationError):
                if design:
                    assessment = self.evaluator.assess(design.x, outputs)
                    terms = self.evaluator.terms(design.x, outputs, assessment)
                    revised.append(replace(self._evaluation(design, assessment), simulation=result.id, terms=terms))
        if revised:
            self.search.revise(revised)

    def _evaluation(self, design: Candidate, simulated: Assessment | None) -> Evaluation:
        evaluation = evaluation_of(design.cheap, simulated)
        evaluation.design = design.x
        evaluation.is_corner = bool(design.corner)
        if evaluation.feasible and evaluation.objective is not None and not self._is_parameter_study:
            self._best = min(self._best, evaluation.objective)
        return evaluation

    def _of_one_case(self, whole: Evaluation, trial: Trial, found: Partial | None) -> Evaluation:
        if found is None or found.whole or found.violation:
            self._exhaustion.close(trial.x)
        return replace(
            whole,
            status="ok" if found else "failed",
            simulated=(),
            pieces=(),
            partial=found,
            case=trial.case,
            simulation=trial.result.id if trial.result else 0,
        )

    def _of_all_cases(
        self, whole: Evaluation, trial: Trial, found: Partial | None, outputs: Outputs | None
    ) -> Evaluation:
        """The answer is also kept, for whoever proposes that design again."""
        design = trial.design
        whole.simulation = trial.result.id if trial.result else 0
        for result in self.other_cases(trial).values():
            whole.simulation = max(whole.simulation, result.id)
        is_long = len(whole.simulated) + len(whole.pieces) > FIELD
        if found or not design.is_complete:
            design.answer = None if is_long else whole
        if found and found.whole and outputs and self.search.wants_terms:
            return replace(whole, terms=self.evaluator.terms(trial.x, self.whole_outputs(trial, outputs), found.whole))
        return whole

    def _note(self, trial: Trial, found: Partial | None) -> None:
        design = trial.design
        self._open_trials -= 1
        self._fruitless = 0
        if not design.cheap.violation:
            self.misses.passed = True
        if found and trial.result:
            design.results[trial.scenario] = trial.result
            design.is_complete |= found.whole is not None
        else:
            design.failed |= {trial.scenario}
            self._drop_queued(design, trial.scenario.repeat)

    def _drop_queued(self, design: Candidate, repeat: int) -> None:
        """Once one case has failed, the others that still wait are of no use."""
        for trial in [each for each in self._queued if each.design is design and each.scenario.repeat == repeat]:
            self._queued.remove(trial)
            self._open_trials -= 1
            self._unregister(trial)
            if self.search.picks_cases:
                for proposal in design.requests.pop(trial.scenario).proposals:
                    self.search.algorithm.tell(proposal, Evaluation("skipped", None, (), 0.0, case=trial.case))


def _has_failed_in(design: Candidate, repeat: int) -> bool:
    return any(scenario.repeat == repeat for scenario in design.failed)


def _is_no_better(cheap: Assessment, bar: float | None) -> bool:
    return cheap.objective is not None and bar is not None and cheap.objective >= bar
