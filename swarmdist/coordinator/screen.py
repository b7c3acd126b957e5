"""The screen between an algorithm and the simulator.

Whatever the algorithm, a proposal that is out of bounds, breaks a cheap constraint, is already known or cannot
improve is answered here, at once, and never becomes a trial.
"""

import array
import contextlib
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.watchers.nearest_miss import NearestMiss
from swarmdist.errors import InputError, shorten
from swarmdist.problem.case_evaluator import evaluator_of
from swarmdist.problem.codec import Codec
from swarmdist.problem.corners import NOISY_CORNERS
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Assessment
from swarmdist.problem.expression import Array
from swarmdist.problem.json_values import MOST_VALUES
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.rows import FIELD
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import arrays_of
from swarmdist.swarm.guided.settings import GuidedSettings
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Lesson, Proposal, Space

STALL_MOVES = 50_000  # proposals in a row that needed no simulation
_SMALL_SPACE = 1_000_000  # designs; up to this many, it is noticed when all are dealt with
_ENUMERABLE = 20_000  # the same where conditions make some combinations one design
_PAUSE_MOVES = 1024
_WATCHED_CHECKS = 200


def _as_sequence(rows: Any) -> Any:
    """Algorithms are promised one, and an array is none."""
    if not isinstance(rows, np.ndarray):
        return rows
    return array.array("d", rows.tobytes()) if len(rows) > MOST_VALUES else rows.tolist()


def evaluation_of(cheap: Assessment, simulated: Assessment | None) -> Evaluation:
    if simulated is None:
        return Evaluation("failed", None, cheap.rows, cheap.violation)
    rows, pieces = (_as_sequence(own) for own in (simulated.rows, simulated.pieces))
    known = simulated.objective, cheap.rows, cheap.violation, rows, simulated.violation, pieces
    return Evaluation("ok", *known, _objectives=simulated.objectives, _spans=simulated.spans)


def _count_designs(codec: Codec) -> int:
    """Of a small discrete space, or 0."""
    levels = [variable.levels for variable in codec.axes.values()]
    if not 0 < math.prod(levels) <= (_ENUMERABLE if codec.conditions else _SMALL_SPACE):
        return 0
    if not codec.conditions:
        return math.prod(levels)
    positions = itertools.product(*([(level + 0.5) / count for level in range(count)] for count in levels))
    return len({design_key(codec.design(list(position))) for position in positions})


class Screen:
    def __init__(self, problem: Problem, options: Options, tally: list[int], spent: int, noisy: bool = False) -> None:
        """`tally` and `spent` are the counts and the simulations of the run so far."""
        self.evaluator = evaluator = evaluator_of(problem, options.algorithm._samples)
        self.misses = NearestMiss(evaluator)
        self.moves, self.checked, self.rejected, self.cached, self.skipped = tally
        self.halt = "stalled"  # why `ask` last gave nothing
        self.enabled, self._moves, self.budget = options.screen, options.moves or math.inf, options.most_started
        self.room = math.inf  # simulations for which there is still time
        self._design = evaluator.codec.design
        self._known: dict[Key, Evaluation | Trial] = {}  # a trial stands for an evaluation that is too long to keep
        self._running: dict[Key, Trial] = {}
        self._queued: deque[Trial] = deque()
        self._fruitless = 0
        self._best = math.inf
        self.noisy = noisy or compiled(problem).noisy
        if self.noisy and evaluator.corners:
            raise InputError(NOISY_CORNERS, ("noisy",))
        self._repeats = self.noisy and not options.algorithm._samples  # a design proposed again is simulated again
        self._designs = 0 if self._repeats or evaluator.needs_corners else _count_designs(evaluator.codec)
        self._closed: set[Key] = set()
        space = Space(evaluator, self._nearest, self.check, self.knows)
        self.context = Context(space, np.random.default_rng([options.seed or 0, spent]), _seed=options.seed or 0)
        self._settings, self._all_cases, self._shape = options.algorithm, options.all_cases, (space.size,)
        self._blas: ThreadpoolController | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blas": bool(self._blas)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _blas=ThreadpoolController() if state["_blas"] else None)

    def begin(self, workers: int) -> None:
        """Build the algorithm, now that the number of workers is known."""
        self.context.workers = workers
        if self.noisy:
            from swarmdist.swarm.models.estimates import Estimates  # SciPy is slow to import

            without = self._settings.without if isinstance(self._settings, GuidedSettings) else ()
            self.context._estimates = Estimates(self.context.space, without)
        if not isinstance(algorithm := self._settings.build(self.context), Algorithm):
            raise InputError(f"the build() of {self._settings.name} must return a subclass of swarmdist.Algorithm.")
        self._algorithm: Algorithm = algorithm
        if self.evaluator.needs_corners and not (self._algorithm._checks_corners or self._settings._samples):
            from swarmdist.swarm.guided.tolerant import Tolerant

            self._algorithm = Tolerant(self._algorithm, self.context)
        self._blas = ThreadpoolController() if self._algorithm.linear_algebra or self.noisy else None

    def _one_thread(self) -> contextlib.AbstractContextManager[object]:
        """On matrices as small as an algorithm's, further BLAS threads only spin, and take cores from the workers."""
        return self._blas.limit(limits=1) if self._blas else contextlib.nullcontext()

    def restart(self) -> None:
        """Forget every result, and build the algorithm anew. Those in flight will come to it unasked."""
        self._known, self._best, self._fruitless = {}, math.inf, 0
        self._closed &= self._running.keys()
        for trial in self._running.values():
            trial.proposals, trial.unasked = [], True
        self.begin(self.context.workers)

    def estimate(self, at_once: bool) -> bool:
        """Bring the estimates of a noisy simulator's designs up to date. Returns whether they have changed."""
        if not self.context._estimates:
            return False
        with self._one_thread():
            return bool(self.context._estimates.refresh(at_once))

    @property
    def learns(self) -> bool:
        """Whether the algorithm has a use for results that it cannot adopt."""
        return self._algorithm._learns

    def teach(self, former: Design, lessons: Sequence[Lesson]) -> None:
        with self._one_thread():
            self._algorithm._teach(former, lessons)

    def dropped(self) -> list[int]:
        """The simulations whose results the algorithm takes for failures."""
        return self._algorithm._dropped() if hasattr(self, "_algorithm") else []

    @property
    def tally(self) -> list[int]:
        return [self.moves, self.checked, self.rejected, self.cached, self.skipped]

    def knows(self, x: Design) -> bool:
        key = design_key(x)
        return key in self._known or key in self._running

    def knows_case(self, x: Design, case: str | None) -> bool:
        return self.knows(x)

    def _nearest(self, position: Array) -> Design:
        return self._design([0.0 if not u > 0 else 1.0 if u > 1 else u for u in position.tolist()])

    def check(self, x: Design) -> Assessment:
        """A counted cheap check."""
        self.checked += 1
        cheap = self.evaluator.check(x)
        if self.checked <= _WATCHED_CHECKS and self.evaluator.tolerances.open:
            self.evaluator.watch_tolerances(x, cheap)
        if not self.misses.passed:
            self.misses.note_check(x, cheap)
        if self._designs and self.enabled and (cheap.violation or self._no_better(cheap, self._best)):
            self._closed.add(design_key(x))
        return cheap

    @staticmethod
    def _no_better(cheap: Assessment, bar: float | None) -> bool:
        return cheap.objective is not None and bar is not None and cheap.objective >= bar

    def admit(
        self, x: Design, position: Array, cheap: Assessment, case: str | None = None, corner: str | None = None
    ) -> Trial:
        """Register a design that the algorithm did not ask for. It must then be told, or queued."""
        return self._open(Trial(x, design_key(x), position, cheap, unasked=True, corner=corner))

    def queue(self, trial: Trial) -> None:
        """Have `ask` hand out an admitted trial before any proposal."""
        self._queued.append(trial)

    def queue_unfinished(self) -> None:
        """Once earlier results have been told: queue the cases that their designs lack."""

    def assess(self, trial: Trial, outcome: Outcome) -> Assessment | None:
        """An outcome whose outputs do not serve the problem is turned into a failure."""
        return self.evaluator.admit(trial.x, outcome)

    def queue_again(self, x: Design) -> None:
        """Have a design that has a result simulated once more."""
        if design_key(x) not in self._running:
            self.queue(self.admit(x, self.evaluator.codec.place(x)[1], self.evaluator.check(x)))

    def queue_first(self, x: Design) -> None:
        """Have a design simulated before all that wait."""
        self.queue_again(x)
        self.hasten([x])

    def hasten(self, designs: Iterable[Design]) -> None:
        """Move those of some designs that wait to the head of the queue."""
        keys = set(map(design_key, designs))
        self._queued = deque(sorted(self._queued, key=lambda trial: design_key(trial.x) not in keys))

    def has_failed(self, key: Key) -> bool:
        known = self._known.get(key)
        return isinstance(known, Evaluation) and known.status == "failed"

    def reopen(self, trial: Trial, simulate: bool) -> None:
        """Take back a failure. Unless the algorithm can forget it, and so may propose it anew, the design is queued."""
        del self._known[trial.key]
        self._closed.discard(trial.key)
        if not self._algorithm._forget(trial.position) or simulate or trial.unasked:
            trial.proposals, trial.unasked, trial.attempts = [], True, 0
            self.queue(self._open(trial))

    def withdraw(self, x: Design, case: str | None = None) -> Trial | None:
        """The trial of a design, taken out of the queue if it waits there."""
        trial = self._running.get(design_key(x))
        if trial is None or trial not in self._queued:
            return None
        self._queued.remove(trial)
        return trial

    def _open(self, trial: Trial) -> Trial:
        self._running.setdefault(trial.key, trial)
        if self._designs:
            self._closed.add(trial.key)
        return trial

    def ask(self, started: int, must_pause: Callable[[], object] = bool) -> Trial | None:
        """The next design to simulate. With none, `halt` says why."""
        if self._queued:
            return self._queued.popleft()
        with self._one_thread():
            return self._ask(started, must_pause)

    def _ask(self, started: int, must_pause: Callable[[], object]) -> Trial | None:
        spent, self.context._left = started / self.budget, min(self.budget - started, self.room)
        # A limit on moves ends a stalled run by itself, and a paper's run must be allowed to reach it.
        patience = STALL_MOVES if self._moves == math.inf else math.inf
        if self._running:  # a result may bring something new, so do not keep it waiting for long
            patience = min(STALL_MOVES, self._fruitless + 2 * _PAUSE_MOVES)
        self.halt = "stalled"
        while self._fruitless < patience:
            if self.moves >= self._moves:
                self.halt = "moves"
                break
            if self._designs and len(self._closed) >= self._designs:
                self.halt = "exhausted"
                break
            self.context.progress = max(spent, self.moves / self._moves)
            proposal = self._algorithm.ask()
            if proposal is None:
                if self._algorithm._finished or (self._designs and len(self._closed) >= self._designs):
                    self.halt = "exhausted"
                break
            self.moves += 1
            if trial := self._screened(proposal):
                self._fruitless = 0
                return trial
            self._fruitless += 1
            if not self._fruitless % _PAUSE_MOVES and must_pause():
                break
        return None

    def _mend(self, proposal: Any) -> None:
        if not isinstance(proposal, Proposal) or np.shape(proposal.position) != self._shape:
            raise InputError(
                f"{self._settings.name} proposed {shorten(repr(proposal), 80)}. Its ask() must give a Proposal of "
                f"{self._shape[0]} numbers from 0 to 1."
            )
        proposal.position = np.array(proposal.position, dtype=float)

    def _inside(self, proposal: Proposal) -> Design | None:
        """Its design. One that is out of bounds is answered."""
        if getattr(getattr(proposal, "position", None), "shape", None) != self._shape:
            self._mend(proposal)
        coordinates = proposal.position.tolist()
        if min(coordinates) < 0.0 or max(coordinates) > 1.0 or math.isnan(sum(coordinates)):
            distance = sum([-u if u < 0 else u - 1 if u > 1 else 0.0 for u in coordinates])
            self.rejected += 1
            self._algorithm.tell(proposal, Evaluation("rejected", None, (), distance or math.inf))
            return None
        return proposal._design or self._design(coordinates)

    def _turns_away(self, proposal: Proposal, cheap: Assessment) -> bool:
        """Answer one that breaks a cheap constraint, or cannot improve."""
        if self.enabled and cheap.violation:
            self.rejected += 1
            self._algorithm.tell(proposal, Evaluation("rejected", cheap.objective, cheap.rows, cheap.violation))
        elif self.enabled and self._no_better(cheap, proposal.bar):
            self.skipped += 1
            self._algorithm.tell(proposal, Evaluation("skipped", cheap.objective, cheap.rows, 0.0))
        else:
            return False
        return True

    def _screened(self, proposal: Proposal) -> Trial | None:
        if (x := self._inside(proposal)) is None:
            return None
        key, proposer = design_key(x), proposal._source or self._settings.name
        known = self._known.get(key)
        if self._repeats and self.knows(x) and not self.has_failed(key):
            return self._open(Trial(x, key, proposal.position, self.check(x), [proposal], proposer))
        if known is not None:
            self.cached += 1
            self._algorithm.tell(proposal, known if isinstance(known, Evaluation) else self._evaluated_again(known))
        elif key in self._running:
            self.cached += 1
            self._running[key].proposals.append(proposal)
        elif design := proposal._corner_of:
            corner = self.evaluator.corners.label(design, x)
            return self._open(Trial(x, key, proposal.position, self.check(design), [proposal], proposer, corner=corner))
        elif not self._turns_away(proposal, cheap := self.check(x)):
            return self._open(Trial(x, key, proposal.position, cheap, [proposal], proposer))
        return None

    def _evaluated_again(self, trial: Trial) -> Evaluation:
        assert trial.result
        evaluation = evaluation_of(trial.cheap, self.evaluator.assess(trial.x, arrays_of(trial.result)))
        return replace(evaluation, _design=trial.x, _is_corner=bool(trial.corner))

    def tell(self, trial: Trial, simulated: Assessment | None, outputs: Outputs | None = None) -> None:
        """Close a trial with its assessment and outputs, or with None if it failed for good."""
        cheap, evaluation = trial.cheap, evaluation_of(trial.cheap, simulated)
        if evaluation.feasible and evaluation.objective is not None and not self._settings._samples:
            self._best = min(self._best, evaluation.objective)
        evaluation._simulation = trial.result.id if trial.result else 0
        evaluation._design, evaluation._is_corner = trial.x, bool(trial.corner)
        if self._running.get(trial.key) is trial:
            del self._running[trial.key]
        is_long = len(evaluation.simulated) + len(evaluation.pieces) > FIELD and trial.result
        if simulated or trial.key not in self._known:  # a repeat that fails does not undo the results before it
            self._known[trial.key] = replace(trial, proposals=[]) if is_long else evaluation
        self._fruitless = 0
        if simulated and outputs and (self._algorithm._models_terms or self.noisy):
            evaluation = replace(evaluation, _terms=self.evaluator.terms(trial.x, outputs, simulated))
        if self.context._estimates:
            self.context._estimates.add(trial.x, trial.position, evaluation)
        self.misses.passed |= trial.unasked and not cheap.violation
        self._pass_on(evaluation, trial.position, trial.proposals, trial.unasked)

    def _pass_on(self, evaluation: Evaluation, position: Array, proposals: list[Proposal], unasked: bool) -> None:
        with self._one_thread():
            if unasked:
                self._algorithm.adopt(position, evaluation)
            for proposal in proposals:
                self._algorithm.tell(proposal, evaluation)
