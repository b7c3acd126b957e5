"""Beginning from earlier results and from the user's own designs."""

import logging
import math
from collections.abc import Sequence

from swarmdist.coordinator.run import Run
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
    except (EvaluationError, InputError):
        return None
    return (verdict.violation, verdict.objective or 0.0) if earlier.outputs else None


def warm_start(run: Run, designs: Sequence[Earlier], screen: bool) -> None:
    """Reuse the outputs that came from this very simulator, and queue the other designs to be simulated.

    Of a run with another simulator only the best few designs are taken, since each now costs a simulation.
    """
    search, judge = run.search, run.search.judge
    digest = simulator_digest(run.ledger.problem)
    room = 2 * search.context.space.size + 2
    reused = queued = 0
    left_out: list[str] = []
    standings = [_standing(judge, earlier) for earlier in designs]
    reusable = [
        earlier.simulator == digest and standing is not None
        for earlier, standing in zip(designs, standings, strict=True)
    ]
    for index in sorted(
        range(len(designs)), key=lambda i: (-1.0, 0.0) if reusable[i] else standings[i] or (math.inf, 0.0)
    ):
        earlier = designs[index]
        if earlier.simulator and not reusable[index] and room <= 0:
            continue
        try:
            x, position = judge.codec.place(earlier.x)
        except InputError as error:
            left_out.append(f"{earlier.where}: {error}")
            continue
        known = search.knows(x)
        cheap = None if known else search.check(x)
        if cheap and cheap.violation and screen:
            left_out.append(f"{earlier.where}: it breaks a cheap constraint.")
            continue
        room -= bool(earlier.simulator and not reusable[index])
        if cheap and reusable[index]:
            run.reuse(search.admit(x, position, cheap), Outcome("ok", earlier.outputs), earlier.where)
            reused += 1
        elif cheap:
            search.queue(search.admit(x, position, cheap))
            queued += 1
    run.sync()
    if designs:
        log.info("Warm start: %d results reused, %d designs to simulate first.", reused, queued)
    if left_out:
        log.warning("Warm start: %d of %d designs left out. The first, %s", len(left_out), len(designs), left_out[0])
