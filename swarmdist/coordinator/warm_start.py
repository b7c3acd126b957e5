"""Beginning from earlier results and from the user's own designs."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.screen import Key, Trial, design_key
from swarmdist.coordinator.statement import has_state, stateless
from swarmdist.coordinator.warm_start_files import Earlier
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.expression import Array
from swarmdist.problem.simulator import Outcome
from swarmdist.record.table import simulator_digest

_ABOUT_RESULTS = re.compile(r"Simulation \d|Reused results|\{\{|.* has changed\.")  # and not about the problem

log = logging.getLogger("swarmdist")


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
    best = sorted(foreign, key=lambda pair: pair[0])[: 2 * recorder.screen.context.space.size + 2]
    return reusable, [earlier for earlier in designs if not earlier.simulator] + [earlier for _, earlier in best]


def _doubts(reused: list[Earlier], statement: dict[str, Any]) -> Iterator[tuple[str, str]]:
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


def warm_start(recorder: Recorder, designs: Sequence[Earlier], statement: dict[str, Any], accept_changes: bool) -> None:
    """Reuse the outputs that came from this very simulator, and queue other designs to be simulated first."""
    screen = recorder.screen
    left_out: list[str] = []
    positions: dict[Key, Array] = {}

    def admitted(candidates: list[Earlier]) -> Iterator[tuple[Earlier, Trial]]:
        for earlier in candidates:
            x, position = earlier.x, positions[design_key(earlier.x)]
            if not screen.knows(x):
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
        recorder.reuse(trial, Outcome("ok", earlier.outputs), earlier.where)
    trials = [trial for _, trial in admitted(starts)]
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
