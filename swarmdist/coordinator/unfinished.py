"""The attempts that have ended early, and whose checkpoints the next attempt at the same simulation may take."""

from collections import defaultdict

from swarmdist.coordinator.jobs import Trial
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.simulator import Simulator
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation


def may_go_on(ended: Simulation, ledger: Ledger, simulator: Simulator) -> bool:
    """Whether a later attempt might take up the checkpoint of one that has ended."""
    if not simulator.restart or ended.id <= ledger.simulator_since or ended.id in ledger.given_up:
        return False
    return ended.status in ("cancelled", "lost") or (ended.status == "timed_out" and bool(simulator.retries))


class Unfinished:
    """A repeat is a simulation of its own: it must not rest on the checkpoint of the result that it is to confirm."""

    def __init__(self, ledger: Ledger, simulator: Simulator) -> None:
        self._ledger = ledger
        self._simulator = simulator
        self._waiting: defaultdict[tuple[Key, str | None, bool], list[Simulation]] = defaultdict(list)
        followed = set(ledger.follows.values())
        for simulation in ledger.simulations if simulator.restart else ():
            if simulation.id not in followed:
                self.note(simulation)

    @property
    def waiting(self) -> list[Simulation]:
        return [ended for attempts in self._waiting.values() for ended in attempts]

    def note(self, ended: Simulation) -> None:
        if may_go_on(ended, self._ledger, self._simulator):
            self._waiting[design_key(ended.x), ended.case, ended.id in self._ledger.repeats].append(ended)

    def take(self, trial: Trial) -> list[Simulation]:
        """The attempts that the next at a trial follows, the oldest first."""
        if not self._waiting:
            return []
        waiting = self._waiting.get((design_key(trial.x), trial.case, trial.original is not None))
        return self._ledger.attempts_until(waiting.pop()) if waiting else []
