"""Beginning from earlier results and from the user's own designs."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.statement import Statement, has_state, stateless
from swarmdist.coordinator.history.warm_start_files import Earlier, EarlierReader
from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.screen import Screen
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.designs import Key, design_key, flatten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.expression import Array
from swarmdist.problem.simulator import Outcome
from swarmdist.problem.variables import Design
from swarmdist.record.table import simulator_digest

_ABOUT_RESULTS = re.compile(r"Simulation \d|Reused results|\{\{|.* has changed\.")  # and not about the problem

log = logging.getLogger("swarmdist")


@dataclass(frozen=True, slots=True)
class Given:
    """What the options `warm_start` and `results` name."""

    designs: list[Earlier]
    results: list[Earlier]
    warnings: list[tuple[str, str]]

    @classmethod
    def read(cls, evaluator: Evaluator, options: Options) -> "Given":
        given = cls([], [], [])
        for label, sources, found in (
            ("warm_start", options.warm_start, given.designs),
            ("results", options.results, given.results),
        ):
            reader = EarlierReader(evaluator.codec, evaluator.needed, label)
            for number, source in enumerate(sources, 1):
                own = reader.read(source)
                found += [replace(earlier, source=number * isinstance(source, Path)) for earlier in own]
                if not own:
                    given.warnings.append(
                        (f"empty:{source}", f"{source} holds no design, so nothing was taken from it.")
                    )
        for earlier in given.designs:
            if not earlier.simulator and (
                known := [name for name in evaluator.outputs if name in (earlier.outputs or ())]
            ):
                text = (
                    f"Warm start: {earlier.where} has a value of '{known[0]}', but its designs are simulated again. To "
                    "trust such values, and spend no budget on them, give it as --results instead."
                )
                given.warnings.append(("has outputs", text))
        return given


def _standing(evaluator: Evaluator, earlier: Earlier) -> tuple[float, float] | None:
    """How an earlier result fares in this problem, or None if its outputs do not serve."""
    try:
        assessment = evaluator.assess(earlier.x, earlier.outputs or {})
    except EvaluationError:
        return None
    return (assessment.violation, assessment.objective or 0.0) if earlier.outputs else None


def _select(recorder: Recorder, designs: Sequence[Earlier], trusted: set[str]) -> tuple[list[Earlier], list[Earlier]]:
    """Those whose outputs can be reused, and those to simulate.

    Of the results of another simulator only the best few are taken, since each now costs a simulation.
    """
    reusable, foreign = [], []
    for earlier in designs:
        if earlier.simulator in trusted and recorder.screen.evaluator.failure_code(earlier.outputs or {}):
            continue
        standing = _standing(recorder.screen.evaluator, earlier)
        if earlier.simulator in trusted and standing:
            reusable.append(earlier)
        elif earlier.simulator:
            foreign.append((standing or (math.inf, 0.0), earlier))
    best = sorted(foreign, key=lambda pair: pair[0])
    most, feasible = 2 * recorder.screen.context.space.size + 2, [pair for pair in best if not pair[0][0]]
    if recorder.screen.evaluator.several and len(feasible) > most:  # an even spread along their front
        import moocore  # slow to import

        values = [recorder.screen.evaluator.assess(own.x, own.outputs or {}).objectives for _, own in feasible]
        front = np.flatnonzero(moocore.is_nondominated(values))
        best = [feasible[index] for index in front[np.unique(np.linspace(0, len(front) - 1, most).astype(int))]]
    bare = [earlier for earlier in designs if not earlier.simulator]
    bare.sort(key=lambda earlier: _standing(recorder.screen.evaluator, earlier) or (math.inf, 0.0))
    return reusable, bare + [earlier for _, earlier in best[:most]]


def _doubts(reused: list[Earlier], statement: Statement) -> Iterator[tuple[str, str]]:
    """What was doubtful about results stays so when they are reused."""
    digest = simulator_digest(statement)
    if has_state(statement) and any(earlier.simulator != digest for earlier in reused):
        text = (
            "Reused results come from a run that did not record the simulator's state. If that was different, start "
            "anew without them."
        )
        yield "reused:state", text
    for where, warnings in {earlier.where: earlier.warnings for earlier in reused}.items():
        for text in filter(_ABOUT_RESULTS.match, warnings):
            yield f"reused:{text}", f"Reused results come from {where}, which warned: {text}"


class _Repeats:
    """Tells a noisy simulator's repeats from copies of them, as in a run and its export, or a file given twice.

    Equal outputs within one source are repeats, since counts and rounded values do recur.
    """

    def __init__(self, screen: Screen) -> None:
        self._screen = screen
        self._seen: dict[Key, dict[int, Counter[int]]] = {}  # by design and by outputs: how often in each source

    def admits(self, x: Design, earlier: Earlier) -> bool:
        """Whether the design is new to the run, or this is a further result of one that was admitted here."""
        screen, key = self._screen, design_key(x)
        if not (screen.noisy and earlier.outputs) or (screen.knows(x) and key not in self._seen):
            return not screen.knows(x)
        values = (np.ravel(earlier.outputs.get(name, "")).tolist() for name in screen.evaluator.needed)
        counts = self._seen.setdefault(key, {}).setdefault(hash(tuple(map(tuple, values))), Counter())
        most = max(counts.values(), default=0)
        counts[earlier.source] += 1
        return counts[earlier.source] > most


def _take_results(recorder: Recorder, results: Sequence[Earlier]) -> None:
    """Record the results that the user vouches for. The algorithm is told of the failed ones too."""
    screen, evaluator, before = recorder.screen, recorder.screen.evaluator, recorder.ledger.reused
    left_out, failed = [], 0
    seen: dict[Key, Earlier] = {}
    taken = _Repeats(screen)
    for earlier in sorted(results, key=lambda earlier: earlier.outputs is None):
        try:
            x, position = evaluator.codec.place(earlier.x)
        except InputError as error:
            left_out.append(f"{earlier.where}: {error}")
            continue
        stated, resting = flatten(earlier.x), evaluator.codec.resting(x)
        rounded = [
            n
            for n, v in flatten(x).items()
            if n not in resting and isinstance(v, float) and not math.isclose(v, stated.get(n, v), rel_tol=1e-9)
        ]
        twin = seen.setdefault(design_key(x), earlier)
        if rounded:
            left_out.append(f"{earlier.where}: the deck cannot hold {rounded[0]} = {stated[rounded[0]]}.")
        elif (
            not screen.noisy
            and earlier.outputs
            and twin.outputs
            and any(earlier.outputs.get(n) != twin.outputs.get(n) for n in evaluator.outputs)
        ):
            left_out.append(
                f"{earlier.where}: {twin.where} has other outputs for the same design, and those count. If the "
                "simulator is noisy, set noisy = true."
            )
        elif taken.admits(x, earlier):
            outcome = Outcome("failed") if earlier.outputs is None else Outcome("ok", earlier.outputs)
            if not admit_result(recorder, screen.admit(x, position, screen.check(x)), outcome, earlier.where):
                failed += 1
                left_out += [f"{earlier.where}: {outcome.cause}."] * bool(outcome.cause and not outcome.declined)
    if results:
        log.info("Results: %d taken, and %d that failed.", recorder.ledger.reused - before, failed)
    if failed and not any(earlier.outputs for earlier in results):
        text = f"Results: every row has failed, or lacks one of {', '.join(evaluator.needed)}. Check those columns."
        recorder.warn([("results failed", text)])
    if left_out:
        text = f"Results: {len(left_out)} of {len(results)} left out. The first, {left_out[0]}"
        recorder.warn([("results left out", text)])


def queue_start(recorder: Recorder) -> None:
    """Have the design in service simulated first, if the variables state one."""
    screen, codec = recorder.screen, recorder.screen.evaluator.codec
    if (x := codec.start()) is None or screen.knows(x):
        return
    cheap = screen.check(x)
    if cheap.violation and screen.enabled:
        broken = next((m.constraint for m in screen.evaluator.margins(x, cheap) if not m.met), "the objective's domain")
        recorder.warn([("start", f'The start breaks "{broken}", so it is not simulated. Correct one of the two.')])
    else:
        screen.queue(trial := screen.admit(x, codec.place(x)[1], cheap))
        screen.context.starts.append(trial.position)


def warm_start(recorder: Recorder, given: Given, statement: Statement, accept_changes: bool) -> None:
    """Reuse the outputs that came from this very simulator, and queue other designs to be simulated first."""
    screen, designs = recorder.screen, given.designs
    recorder.warn(given.warnings)
    _take_results(recorder, given.results)
    left_out: list[str] = []
    positions: dict[Key, Array] = {}

    def admitted(candidates: list[Earlier]) -> Iterator[tuple[Earlier, Trial]]:
        taken = _Repeats(screen)
        for earlier in candidates:
            x, position = earlier.x, positions[design_key(earlier.x)]
            if taken.admits(x, earlier):
                cheap = screen.check(x)
                if cheap.violation and screen.enabled:
                    left_out.append(f"{earlier.where}: it breaks a cheap constraint.")
                else:
                    yield earlier, screen.admit(x, position, cheap)

    inside = []
    for earlier in designs:
        try:
            x, position = screen.evaluator.codec.place(earlier.x)
            positions.setdefault(design_key(x), position)
            inside.append(replace(earlier, x=x))
        except InputError as error:
            left_out.append(f"{earlier.where}: {error}")
    trusted = {simulator_digest(statement), simulator_digest(stateless(statement))}
    if (opaque := statement["simulator"].get("opaque")) and not accept_changes:
        if any(earlier.simulator in trusted for earlier in inside):
            text = (
                f"Warm start: no result is reused, since the simulator's '{opaque[0]}' cannot be fingerprinted. If it "
                "is the same, add --accept-changes, or give the simulator a text attribute 'fingerprint'."
            )
            recorder.warn([("not reused", text)])
        trusted = set()
    reusable, starts = _select(recorder, inside, trusted)
    recorder.warn(_doubts(reusable, statement))
    before = recorder.ledger.reused
    for earlier, trial in admitted(reusable):
        admit_result(recorder, trial, Outcome("ok", earlier.outputs), earlier.where)
    queue_start(recorder)
    trials = [trial for _, trial in admitted([replace(start, outputs=None) for start in starts])]
    for trial in trials:
        screen.queue(trial)
        screen.context.starts.append(trial.position)
    recorder.sync()
    if designs:
        log.info(
            "Warm start: %d results reused, %d designs to simulate first.", recorder.ledger.reused - before, len(trials)
        )
    if left_out:
        recorder.warn(
            [("left out", f"Warm start: {len(left_out)} of {len(designs)} designs left out. The first, {left_out[0]}")]
        )
