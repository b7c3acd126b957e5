"""What a live run is doing, and how long it will take."""

import itertools
import math
import statistics
from dataclasses import dataclass

from swarmdist.record.heartbeat import Sign
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation

_RECENT = 50  # results, by which the next are judged


@dataclass(frozen=True, slots=True)
class InFlight:
    id: int
    seconds: float
    pool: str | None
    node: str | None
    case: str | None
    line: str | None  # the last that it printed


def now(ledger: Ledger) -> float:
    return max(ledger.time, ledger.activity.time)


def in_flight(ledger: Ledger) -> list[InFlight]:
    """The oldest first."""
    running = (own for own in reversed(ledger.simulations) if own.status == "running")
    found = []
    for own in reversed(list(itertools.islice(running, ledger.started - ledger.finished))):
        node, line = ledger.activity.signs.get(own.id, Sign())
        found.append(InFlight(own.id, round(now(ledger) - own.started_at, 3), own.pool, node, own.case, line))
    return found


def _recent(ledger: Ledger, pool: str | None = None) -> list[Simulation]:
    latest = itertools.islice(reversed(ledger.simulations), 20 * _RECENT + ledger.started - ledger.finished)
    own = (each for each in latest if each.pool and each.status == "ok" and pool in (None, each.pool))
    return list(itertools.islice(own, _RECENT))


def usual_seconds(ledger: Ledger, pool: str | None = None) -> float:
    """The median time of a simulation that works, in a pool if that has had any; 0 until one has."""
    recent = _recent(ledger, pool) or _recent(ledger)
    return statistics.median(own.seconds for own in recent) if recent else 0.0


def share_done(ledger: Ledger) -> float:
    """Of the way to the nearest limit."""
    options, elapsed = ledger.options, now(ledger) - ledger.sessions[-1]["t"]
    spent = {"budget": ledger.finished, "moves": ledger.tally[0], "time_limit": elapsed}
    return float(min(max((own / options[name] for name, own in spent.items() if options.get(name)), default=1.0), 1.0))


def seconds_left(ledger: Ledger) -> float | None:
    """At the latest pace, if the workers have been the same for long enough, and else at that of full workers."""
    options, workers = ledger.options, sum(pool.slots for pool in ledger.pools.values())
    recent, running = _recent(ledger), ledger.started - ledger.finished
    left = math.inf if ledger.activity.deadline is None else ledger.activity.deadline - now(ledger)
    count = running if ledger.is_stopping else max((options["budget"] or math.inf) - ledger.finished, running)
    if options.get("moves") and ledger.tally[0]:
        count = min(count, running + (options["moves"] / ledger.tally[0] - 1) * ledger.started)
    if recent and workers:
        each = statistics.fmean((own.ended_at or 0.0) - own.started_at for own in recent)
        spent = sum(min(own.seconds, each) for own in in_flight(ledger))
        rounds = (count * each - spent) / min(workers, count or 1)
        if (first := recent[-1]).started_at > ledger.slots_since and len(recent) >= 4 * workers:
            rounds = (
                count
                * (ledger.time - first.started_at)
                / max(ledger.finished - first.id + ledger.reused + 1, len(recent))
            )
        left = min(left, rounds)
    return max(left, 0.0) if left < math.inf else None
