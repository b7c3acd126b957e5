"""Beginning from earlier results and from the user's own designs."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.changes import carried_over
from swarmdist.coordinator.history.heritage import Heritage
from swarmdist.coordinator.history.results import RepeatFilter, take_results
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.statement import Statement, has_state
from swarmdist.coordinator.history.warm_start_files import Earlier, EarlierReader
from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.options import HasDesigns, Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.screen import Screen
from swarmdist.problem.case_evaluator import evaluator_of
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Outcome
from swarmdist.record.fingerprint import matching, names_looked_up
from swarmdist.record.view import RunView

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
                own = carried_over(given.parts, _read(reader, source, problem))
                found += [replace(earlier, source=number * isinstance(source, Path | RunView)) for earlier in own]
                if not own and not isinstance(source, dict):
                    name = source if isinstance(source, Path | list) else label
                    text = f"{name} holds no design, so nothing was taken from it."
                    given.warnings.append((f"empty:{text}", text))
            given.warnings.extend(reader.warnings)
        if moved := [earlier for earlier in given.results if earlier.moved and earlier.outputs]:
            text = (
                f"Results: {len(moved)} of {len(given.results)} do not fit this study's variables, so the best of them "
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


def _read(reader: EarlierReader, source: Any, problem: Problem) -> list[Earlier]:
    if not isinstance(source, HasDesigns):
        return reader.read(source)
    return [own for x in source._best_designs(problem.name, list(problem.variables)) for own in reader.read(x)]


def _doubts(reused: list[Earlier], statement: Statement) -> Iterator[tuple[str, str]]:
    """What was doubtful about results stays so when they are reused."""
    fingerprints = {earlier.simulator for earlier in reused}
    if has_state(statement) and fingerprints - matching(statement, fingerprints, with_state=True):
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


def _trusted(recorder: Recorder, designs: Sequence[Earlier], statement: Statement, accept_changes: bool) -> set[str]:
    """The fingerprints under which a result is one of this simulator."""
    trusted = matching(statement, (earlier.simulator for earlier in designs))
    if not (opaque := statement["simulator"].get("opaque")) or accept_changes:
        return trusted
    if any(earlier.simulator in trusted for earlier in designs):
        text = (
            f"Warm start: no result is reused, since the simulator's '{opaque[0]}' cannot be fingerprinted. If it "
            "is the same, add --accept-changes, or give the simulator a text attribute 'fingerprint'."
        )
        recorder.warn([("not reused", text)])
    return set()


def _admitted(screen: Screen, designs: Sequence[Earlier]) -> Iterator[tuple[Earlier, Trial]]:
    taken = RepeatFilter(screen)
    for earlier in designs:
        x, position = screen.evaluator.codec.place(earlier.x)
        if taken.admits(x, earlier):
            yield earlier, screen.admit(x, position, screen.evaluator.check(x), earlier.case)


def warm_start(
    recorder: Recorder, given: Given, statement: Statement, accept_changes: bool, shapes: ShapeCheck
) -> None:
    """Reuse the outputs that came from this very simulator, let others teach, and queue designs to simulate first."""
    screen, designs = recorder.screen, given.designs
    recorder.warn(given.warnings)
    take_results(recorder, given.parts, given.results, shapes, statement)
    heritage = Heritage(screen, designs, _trusted(recorder, designs, statement, accept_changes))
    if first := next((earlier for earlier in heritage.starts if earlier.moved), None):
        log.info("Warm start: in %s, %s. The best such designs are simulated again.", first.where, first.moved)
    recorder.warn(_doubts(heritage.reusable, statement))
    before = recorder.ledger.reused
    for earlier, trial in _admitted(screen, heritage.reusable):
        recorder.note_look_ups(names_looked_up(earlier.simulator or ""))
        admit_result(recorder, trial, Outcome("ok", dict(earlier.outputs or {})), earlier.where)
    coarse = sum(lesson.is_coarse for lesson in heritage.lessons)
    if not coarse:
        queue_start(recorder)
    trials = [own for _, own in _admitted(screen, [replace(own, outputs=None, case=None) for own in heritage.starts])]
    for trial in trials:
        screen.queue(trial)
        screen.context.starts.append(trial.position)
    if coarse:
        queue_start(recorder)
    screen.queue_unfinished()
    if heritage.former:
        screen.teach(heritage.former.x, heritage.lessons)
    recorder.sync()
    if designs:
        taught = [(len(heritage.lessons) - coarse, "outside this study"), (coarse, "of another simulator")]
        more = "".join(f" {count} results {kind} guide the search." for count, kind in taught if count)
        reused = recorder.ledger.reused - before
        log.info("Warm start: %d results reused, %d designs to simulate first.%s", reused, len(trials), more)
    if left_out := heritage.left_out:
        recorder.warn(
            [("left out", f"Warm start: {len(left_out)} of {len(designs)} designs left out. The first, {left_out[0]}")]
        )
