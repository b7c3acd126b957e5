"""Beginning from earlier results and from the user's own designs."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.changes import carried_over
from swarmdist.coordinator.history.results import Repeats, take_results
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.statement import Statement, has_state, own_digests
from swarmdist.coordinator.history.warm_start_files import Earlier, EarlierReader
from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.case_evaluator import CaseEvaluator, evaluator_of
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.expression import Array
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Outcome
from swarmdist.record.table import simulator_digest

_ABOUT_RESULTS = re.compile(r"Simulation \d|Reused results|\{\{|.* has changed\.")  # and not about the problem

log = logging.getLogger("swarmdist")


@dataclass(frozen=True, slots=True)
class Given:
    """What the options `warm_start` and `results` name."""

    parts: CompiledProblem
    designs: list[Earlier]
    results: list[Earlier]
    warnings: list[tuple[str, str]]

    @classmethod
    def read(cls, problem: Problem, options: Options) -> "Given":
        given, evaluator = cls(compiled(problem), [], [], []), evaluator_of(problem, options.algorithm._samples)
        for label, sources, found in (
            ("warm_start", options.warm_start, given.designs),
            ("results", options.results, given.results),
        ):
            reader = EarlierReader(given.parts, evaluator.needed, label)
            for number, source in enumerate(sources, 1):
                own = carried_over(given.parts, reader.read(source))
                found += [replace(earlier, source=number * isinstance(source, Path)) for earlier in own]
                if not own and not isinstance(source, dict):
                    text = f"{source} holds no design, so nothing was taken from it."
                    given.warnings.append((f"empty:{source}", text))
            given.warnings.extend(reader.warnings)
        if moved := [earlier for earlier in given.results if earlier.moved and earlier.outputs]:
            text = (
                f"Results: {len(moved)} of {len(given.results)} are of no design of this problem, so the best of them "
                f"are simulated again. In {moved[0].where}, {moved[0].moved}."
            )
            given.warnings.append(("results moved", text))
        given.designs.extend(moved)
        given.results[:] = [earlier for earlier in given.results if not earlier.moved]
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
    if isinstance(evaluator, CaseEvaluator):  # one case cannot say, so its own run's verdict must do
        return earlier.verdict or (math.inf, 0.0) if set(evaluator.needed) <= set(earlier.outputs or ()) else None
    try:
        assessment = evaluator.assess(earlier.x, earlier.outputs or {})
    except EvaluationError:
        return None
    return (assessment.violation, assessment.objective or 0.0) if earlier.outputs else None


def _select(recorder: Recorder, designs: Sequence[Earlier], trusted: set[str]) -> tuple[list[Earlier], list[Earlier]]:
    """Those whose outputs can be reused, and those to simulate.

    Of the results of another simulator, or of other designs, only the best few are taken: each costs a simulation.
    """
    reusable, foreign = [], []
    for earlier in designs:
        if (
            earlier.simulator in trusted
            and earlier.outputs
            and recorder.screen.evaluator.failure(earlier.x, earlier.outputs, earlier.case)
        ):
            continue
        standing = _standing(recorder.screen.evaluator, earlier)
        if earlier.simulator in trusted and standing and not earlier.moved:
            reusable.append(earlier)
        elif earlier.simulator:
            foreign.append((standing or (math.inf, 0.0), earlier))
    reused = {design_key(earlier.x) for earlier in reusable}
    distinct = {design_key(pair[1].x): pair for pair in sorted(foreign, key=lambda pair: pair[0])[::-1]}
    best = sorted((pair for key, pair in distinct.items() if key not in reused), key=lambda pair: pair[0])
    most, feasible = (
        1 if recorder.screen.evaluator.judging.origins else 2 * recorder.screen.context.space.size + 2,
        [pair for pair in best if not pair[0][0]],
    )
    if (
        recorder.screen.evaluator.several and len(feasible) > most and not recorder.screen.evaluator.judging.origins
    ):  # an even spread along their front
        import moocore  # slow to import

        values = [recorder.screen.evaluator.assess(own.x, own.outputs or {}).objectives for _, own in feasible]
        front = np.flatnonzero(moocore.is_nondominated(values))
        best = [feasible[index] for index in front[np.unique(np.linspace(0, len(front) - 1, most).astype(int))]]
    bare = [earlier for earlier in designs if not earlier.simulator]
    bare.sort(key=lambda earlier: _standing(recorder.screen.evaluator, earlier) or (math.inf, 0.0))
    return reusable, bare + [earlier for _, earlier in best[:most]]


def _doubts(reused: list[Earlier], statement: Statement) -> Iterator[tuple[str, str]]:
    """What was doubtful about results stays so when they are reused."""
    if has_state(statement) and any(own.simulator != simulator_digest(statement, own.case) for own in reused):
        text = (
            "Reused results come from a run that did not record the simulator's state. If that was different, start "
            "anew without them."
        )
        yield "reused:state", text
    for where, warnings in {earlier.where: earlier.warnings for earlier in reused}.items():
        for text in filter(_ABOUT_RESULTS.match, warnings):
            yield f"reused:{text}", f"Reused results come from {where}, which warned: {text}"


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


def warm_start(
    recorder: Recorder, given: Given, statement: Statement, accept_changes: bool, shapes: ShapeCheck
) -> None:
    """Reuse the outputs that came from this very simulator, and queue other designs to be simulated first."""
    screen, designs = recorder.screen, given.designs
    recorder.warn(given.warnings)
    trusted = own_digests(statement)
    take_results(recorder, given.parts, given.results, shapes, statement)
    left_out: list[str] = []
    positions: dict[Key, Array] = {}

    def admitted(candidates: list[Earlier]) -> Iterator[tuple[Earlier, Trial]]:
        taken = Repeats(screen)
        for earlier in candidates:
            x, position = earlier.x, positions[design_key(earlier.x)]
            if taken.admits(x, earlier):
                cheap = screen.check(x)
                if cheap.violation and screen.enabled:
                    left_out.append(f"{earlier.where}: it breaks a cheap constraint.")
                else:
                    yield earlier, screen.admit(x, position, cheap, earlier.case)

    inside = []
    for earlier in designs:
        try:
            x, position = screen.evaluator.codec.place(earlier.x)
            positions.setdefault(design_key(x), position)
            inside.append(replace(earlier, x=x))
        except InputError as error:
            left_out.append(f"{earlier.where}: {error}")
    if (opaque := statement["simulator"].get("opaque")) and not accept_changes:
        if any(earlier.simulator in trusted for earlier in inside):
            text = (
                f"Warm start: no result is reused, since the simulator's '{opaque[0]}' cannot be fingerprinted. If it "
                "is the same, add --accept-changes, or give the simulator a text attribute 'fingerprint'."
            )
            recorder.warn([("not reused", text)])
        trusted = set()
    reusable, starts = _select(recorder, inside, trusted)
    if first := next((earlier for earlier in starts if earlier.moved), None):
        log.info("Warm start: in %s, %s. The best such designs are simulated again.", first.where, first.moved)
    recorder.warn(_doubts(reusable, statement))
    before = recorder.ledger.reused
    for earlier, trial in admitted(reusable):
        admit_result(recorder, trial, Outcome("ok", dict(earlier.outputs or {})), earlier.where)
    queue_start(recorder)
    trials = [trial for _, trial in admitted([replace(start, outputs=None, case=None) for start in starts])]
    for trial in trials:
        screen.queue(trial)
        screen.context.starts.append(trial.position)
    screen.queue_unfinished()
    recorder.sync()
    if designs:
        log.info(
            "Warm start: %d results reused, %d designs to simulate first.", recorder.ledger.reused - before, len(trials)
        )
    if left_out:
        recorder.warn(
            [("left out", f"Warm start: {len(left_out)} of {len(designs)} designs left out. The first, {left_out[0]}")]
        )
