"""What a live run is doing, and how long it will take."""

import itertools
import math
import statistics
from dataclasses import dataclass

from swarmdist.problem.designs import flatten
from swarmdist.record.heartbeat import Sign
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation

_RECENT = 50  # results, by which the next are judged
_SEARCHED = 20 * _RECENT  # attempts, among which those are looked for
_LATEST_PART = 4  # the last of so many parts of a run shows whether it still gains
_STEADY_ROUNDS = 4  # results for each worker, after which their pace is believed


@dataclass(frozen=True, slots=True)
class InFlight:
    """An attempt that is under way, and has been for so many `seconds`."""

    id: int
    seconds: float
    pool: str | None
    node: str | None
    case: str | None
    line: str | None  # the last that it printed


def now(ledger: Ledger) -> float:
    """The running time, by the last event or the last heartbeat."""
    return max(ledger.time, ledger.activity.time)


def _running(ledger: Ledger) -> int:
    return ledger.started - ledger.finished


def in_flight(ledger: Ledger) -> list[InFlight]:
    """The attempts that are under way, the oldest first."""
    found: list[InFlight] = []
    for attempt in reversed(ledger.simulations):
        if len(found) == _running(ledger):
            break
        if attempt.status == "running":
            sign = ledger.activity.signs.get(attempt.id, Sign())
            seconds = round(now(ledger) - attempt.started_at, 3)
            found.append(InFlight(attempt.id, seconds, attempt.pool, sign.node, attempt.case, sign.line))
    return found[::-1]


def _recent(ledger: Ledger, pool: str | None = None) -> list[Simulation]:
    """The latest results that this run has simulated, in one pool or in any, the newest first."""
    recent = []
    for attempt in itertools.islice(reversed(ledger.simulations), _SEARCHED + _running(ledger)):
        is_whole = attempt.id not in ledger.restarted and attempt.id not in ledger.lacking
        if attempt.status == "ok" and attempt.pool and pool in (None, attempt.pool) and is_whole:
            recent.append(attempt)
            if len(recent) == _RECENT:
                break
    return recent


def usual_seconds(ledger: Ledger, pool: str | None = None) -> float:
    """The median time of a simulation that works, in a pool if that has had any; 0 until one has."""
    recent = _recent(ledger, pool) or _recent(ledger)
    return statistics.median(result.seconds for result in recent) if recent else 0.0


def patience(ledger: Ledger) -> int:
    """How many simulations must gain nothing, before the search can be said to have converged."""
    variables = len(flatten(ledger.best.x)) if ledger.best else 0
    workers = sum(pool.slots for pool in ledger.pools.values()) or ledger.options.get("workers") or 1
    return max(ledger.finished // _LATEST_PART, 2 * (variables + 2), _STEADY_ROUNDS * (workers - 1))


def share_done(ledger: Ledger) -> float:
    """The share of the way to the nearest limit, from 0 to 1."""
    limits = ledger.options
    seconds = now(ledger) - ledger.sessions[-1]["t"]
    spent = {"budget": ledger.spent - _running(ledger), "moves": ledger.tally[0], "time_limit": seconds}
    shares: list[float] = [amount / limits[name] for name, amount in spent.items() if limits.get(name)]
    return min(max(shares, default=1.0), 1.0)


def seconds_left(ledger: Ledger) -> float | None:
    """The time until the deadline or the last simulation, whichever is first. None if neither can be told."""
    seconds = _seconds_of_work(ledger)
    if ledger.activity.deadline is not None:
        seconds = min(ledger.activity.deadline - now(ledger), seconds)
    return max(seconds, 0.0) if seconds < math.inf else None


def _simulations_left(ledger: Ledger) -> float:
    """How many are still to finish, including those in flight."""
    running = _running(ledger)
    count: float = running
    if not ledger.is_stopping:
        budget = ledger.options["budget"] or math.inf
        count = max(budget - ledger.spent + running, running)
    moves = ledger.tally[0]
    if ledger.options.get("moves") and moves:  # the moves to come start as many simulations each as those so far
        count = min(count, running + (ledger.options["moves"] / moves - 1) * ledger.started)
    return count


def _seconds_of_work(ledger: Ledger) -> float:
    """The time that the simulations left will take. It is infinite until there is a result to go by."""
    workers = sum(pool.slots for pool in ledger.pools.values())
    recent = _recent(ledger)
    if not recent or not workers:
        return math.inf
    count = _simulations_left(ledger)
    oldest = recent[-1]
    if oldest.started_at > ledger.slots_since and len(recent) >= _STEADY_ROUNDS * workers:
        finished_since = max(ledger.finished - oldest.id + ledger.reused + 1, len(recent))
        return count * (ledger.time - oldest.started_at) / finished_since
    # The workers have changed too lately for their pace to show, so they are taken to be always busy.
    each = statistics.fmean((result.ended_at or 0.0) - result.started_at for result in recent)
    done_already = sum(min(attempt.seconds, each) for attempt in in_flight(ledger))
    return (count * each - done_already) / min(workers, count or 1)
