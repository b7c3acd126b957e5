"""The one way in for a result that no attempt of this start gave."""

from collections import Counter

import numpy as np

from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.screen import Screen
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.simulator import Outcome
from swarmdist.record.ledger import Ledger


def admit_result(
    recorder: Recorder,
    trial: Trial,
    outcome: Outcome,
    source: str | None = None,
    origin: str = "",
    count_failure: bool = False,
) -> bool:
    """Judge an earlier result by this problem, and show it to the watchers and the algorithm.

    One from another `source` is journalled as reused; without a source it is `trial.result`, from this run's journal.
    `origin` names the warm start or the table that it is in, for which one repeat can vouch.
    Returns whether it serves. If not, the algorithm is told of a failure, and `outcome` says why.
    """
    had_failed = outcome.outputs is None
    found = recorder.screen.assess(trial, outcome)
    if source is None:
        if found and outcome.outputs is not None:
            recorder.take_in(trial, found, outcome.outputs)
    elif found or count_failure or had_failed or outcome.declined:
        recorder.reuse(trial, outcome, found, source, origin or source, counted=bool(found or count_failure))
    recorder.screen.tell(trial, found, outcome.outputs)
    return found is not None


class RepeatFilter:
    """Tells a noisy simulator's repeats from copies of them, as in a run and its export, or a file given twice.

    Equal outputs within one source are repeats, since counts and rounded values do recur.
    """

    def __init__(self, screen: Screen, ledger: Ledger) -> None:
        self._screen = screen
        self._stale = {(each.source, design_key(each.x)) for each in ledger.simulations if each.id in ledger.stale}
        self._seen: dict[Key, dict[int, Counter[int]]] = {}  # by design and by outputs: how often in each source

    def admits(self, prior: PriorResult) -> bool:
        """Whether its design is new to the run, or it is a further result of one that was admitted here."""
        if (prior.where, design_key(prior.x)) in self._stale:  # an earlier start was given it too, and withdrew it
            return False
        is_known = self._screen.knows(prior.x, prior.case)
        if not (self._screen.noisy and prior.outputs):
            return not is_known
        key = design_key(prior.x), prior.case
        if is_known and key not in self._seen:
            return False
        values = tuple(tuple(np.ravel(prior.outputs.get(name, "")).tolist()) for name in self._screen.evaluator.needed)
        counts = self._seen.setdefault(key, {}).setdefault(hash(values), Counter())
        most = max(counts.values(), default=0)
        counts[prior.source] += 1
        return counts[prior.source] > most
