"""Beginning from earlier results and from the user's own designs."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from swarmdist.coordinator.run import Run
from swarmdist.coordinator.search import Trial
from swarmdist.coordinator.sources import Earlier
from swarmdist.coordinator.statement import has_state, stateless
from swarmdist.errors import InputError
from swarmdist.problem.expression import EvaluationError
from swarmdist.problem.judge import Judge
from swarmdist.problem.simulator import Outcome
from swarmdist.record.table import simulator_digest

_ABOUT_RESULTS = re.compile(r"Simulation \d|Reused results|\{\{|.* has changed\.")  # and not about the problem

log = logging.getLogger("swarmdist")


def _standing(judge: Judge, earlier: Earlier) -> tuple[float, float] | None:
    """How an earlier result fares in this problem, or None if its outputs do not serve."""
    try:
        verdict = judge.assess(judge.codec.place(earlier.x)[0], earlier.outputs or {})
    except EvaluationError:
        return None
    return (verdict.violation, verdict.objective or 0.0) if earlier.outputs else None


def _select(run: Run, designs: Sequence[Earlier], trusted: set[str]) -> tuple[list[Earlier], list[Earlier]]:
    """Those whose outputs can be reused, and those to simulate.

    Of the results of another simulator only the best few are taken, since each now costs a simulation.
    """
    reusable, foreign = [], []
    for earlier in designs:
        standing = _standing(run.search.judge, earlier)
        if earlier.simulator in trusted and standing:
            reusable.append(earlier)
        elif earlier.simulator:
            foreign.append((standing or (math.inf, 0.0), earlier))
    best = sorted(foreign, key=lambda pair: pair[0])[: 2 * run.search.context.space.size + 2]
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


def warm_start(run: Run, designs: Sequence[Earlier], statement: dict[str, Any], accept_changes: bool) -> None:
    """Reuse the outputs that came from this very simulator, and queue other designs to be simulated first."""
    search = run.search
    left_out: list[str] = []

    def admitted(candidates: list[Earlier]) -> Iterator[tuple[Earlier, Trial]]:
        for earlier in candidates:
            x, position = search.judge.codec.place(earlier.x)
            if not search.knows(x):
                cheap = search.check(x)
                if cheap.violation and search.screen:
                    left_out.append(f"{earlier.where}: it breaks a cheap constraint.")
                else:
                    yield earlier, search.admit(x, position, cheap)

    inside = []
    for earlier in designs:
        try:
            search.judge.codec.place(earlier.x)
            inside.append(earlier)
        except InputError as error:
            left_out.append(f"{earlier.where}: {error}")
    trusted = {simulator_digest(statement), simulator_digest(stateless(statement))}
    if (opaque := statement["simulator"].get("opaque")) and not accept_changes:
        if any(earlier.simulator in trusted for earlier in inside):
            text = (
                f"Warm start: no result is reused, since the simulator's '{opaque[0]}' cannot be fingerprinted. If it "
                "is the same, add --accept-changes, or give the simulator a text attribute 'fingerprint'."
            )
            run.warn([("not reused", text)])
        trusted = set()
    reusable, starts = _select(run, inside, trusted)
    run.warn(_doubts(reusable, statement))
    before = run.ledger.reused
    for earlier, trial in admitted(reusable):
        run.reuse(trial, Outcome("ok", earlier.outputs), earlier.where)
    trials = [trial for _, trial in admitted(starts)]
    for trial in trials:
        search.queue(trial)
    run.sync()
    if designs:
        log.info(
            "Warm start: %d results reused, %d designs to simulate first.", run.ledger.reused - before, len(trials)
        )
    if left_out:
        run.warn(
            [("left out", f"Warm start: {len(left_out)} of {len(designs)} designs left out. The first, {left_out[0]}")]
        )
