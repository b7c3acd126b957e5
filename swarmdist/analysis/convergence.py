"""Whether the search has converged, judged by what it has lately gained. It needs no model."""

from typing import NamedTuple

from swarmdist.problem.designs import flatten
from swarmdist.record.progress import patience
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView

_MOST_GAIN = 0.003  # of the objective, that as many simulations again may gain at the latest rate
_AT_ZERO = 1e-6  # of the first objectives' distance from the best: the least size that an objective counts as having
_LONG_STRETCH = 20  # simulations


class Convergence(NamedTuple):
    is_converged: bool | None  # None if the results cannot tell
    latest: int = 0  # simulations, by which that is judged
    gain: float | None = None  # of those. None if the first feasible design is among them


def convergence(run: RunView) -> Convergence:
    """`guided` spends its simulations near the best design for as long as it sees a gain there.

    So when it has gained nothing for long, it expects nothing. Of other algorithms that says little.
    """
    best = run.best
    if best is None or best.objective is None or run.statement.several or run.statement.noisy:
        return Convergence(None)
    is_guided = run.options["algorithm"]["name"] == "guided"
    if run.stop == "exhausted" or (run.stop == "stalled" and is_guided):
        return Convergence(True)

    finished = run.ledger.finished
    latest = min(patience(run.ledger), finished)
    earlier = [step for step in run.improvements if step.finished <= finished - latest]
    if not earlier:
        return Convergence(False if len(run.improvements) > 1 else None, latest)
    gain = abs(earlier[-1].objective - best.objective)
    if gain * finished > _MOST_GAIN * _size(run, best.objective) * latest:
        return Convergence(False, latest, gain)
    can_tell = is_guided and _have_mostly_worked(run, latest) and _follows_slopes(run, best)
    return Convergence(True if can_tell else None, latest, gain)


def _have_mostly_worked(run: RunView, latest: int) -> bool:
    """Whether most of the `latest` simulations gave a result. Failures gain nothing, and say nothing by that."""
    have_worked = sum(simulation.status == "ok" for simulation in run.simulations[-latest:])
    return 2 * have_worked > latest


def _size(run: RunView, objective: float) -> float:
    first = [abs(result.objective - objective) for result in run.results[:_LONG_STRETCH] if result.objective]
    return max(abs(objective), _AT_ZERO * min(filter(None, first), default=0.0))


def _follows_slopes(run: RunView, best: Simulation) -> bool:
    """Among categories, switches and orders alone, a gain may come at any time."""
    columns = run.statement.columns()
    return any(columns[name].is_ordered and columns[name].levels != 2 for name in flatten(best.x))


def barren_stretch(run: RunView) -> tuple[int, int]:
    """How many of the latest simulations gave no feasible design, and how many of those failed. Zeros if few."""
    if run.best is None or run.statement.noisy:
        return 0, 0
    count = failed = 0
    for simulation in reversed(run.simulations):
        if simulation.feasible:
            break
        if simulation.status in ("failed", "timed_out"):
            count += 1
            failed += 1
        elif simulation.violation:
            count += 1
    return (count, failed) if count >= _LONG_STRETCH else (0, 0)
