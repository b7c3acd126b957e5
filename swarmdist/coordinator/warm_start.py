"""Beginning from earlier results and from the user's own designs."""

import logging
import math
from collections.abc import Iterator, Sequence

from swarmdist.coordinator.run import Run
from swarmdist.coordinator.search import Trial
from swarmdist.coordinator.sources import Earlier
from swarmdist.errors import InputError
from swarmdist.problem.expression import EvaluationError
from swarmdist.problem.judge import Judge
from swarmdist.problem.simulator import Outcome
from swarmdist.record.table import simulator_digest

log = logging.getLogger("swarmdist")


def _standing(judge: Judge, earlier: Earlier) -> tuple[float, float] | None:
    """How an earlier result fares in this problem, or None if its outputs do not serve."""
    try:
        verdict = judge.assess(judge.codec.place(earlier.x)[0], earlier.outputs or {})
    except EvaluationError:
        return None
    return (verdict.violation, verdict.objective or 0.0) if earlier.outputs else None


def _select(run: Run, designs: Sequence[Earlier]) -> tuple[list[Earlier], list[Earlier]]:
    """Those whose outputs can be reused, and those to simulate.

    Of the results of another simulator only the best few are taken, since each now costs a simulation.
    """
    digest = simulator_digest(run.ledger.problem)
    reusable, foreign = [], []
    for earlier in designs:
        standing = _standing(run.search.judge, earlier)
        if earlier.simulator == digest and standing:
            reusable.append(earlier)
        elif earlier.simulator:
            foreign.append((standing or (math.inf, 0.0), earlier))
    best = sorted(foreign, key=lambda pair: pair[0])[: 2 * run.search.context.space.size + 2]
    return reusable, [earlier for earlier in designs if not earlier.simulator] + [earlier for _, earlier in best]


def warm_start(run: Run, designs: Sequence[Earlier]) -> None:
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
    reusable, starts = _select(run, inside)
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
        log.warning("Warm start: %d of %d designs left out. The first, %s", len(left_out), len(designs), left_out[0])
