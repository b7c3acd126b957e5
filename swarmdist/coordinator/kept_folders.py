"""Which work folders stay, by the simulator's `keep`."""

from collections import defaultdict, deque

from swarmdist.backends.base import FOLDER_TAKEN, Backend, Fate
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.simulator import FAILURES, attempt_folder
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation


class KeptFolders:
    """Under noise any design may yet be recommended, and so may one that lacks some of its cases or corners. Those
    keep the folder of their latest result until the end."""

    def __init__(self, backend: Backend, ledger: Ledger) -> None:
        self._backend, self._ledger, self._keep = backend, ledger, backend.simulator.keep
        self._unsettled: deque[tuple[int, Fate]] = deque()
        self._held: dict[Key, dict[str | None, int]] = defaultdict(dict)  # by design and case
        for number, listing in ledger.held_folders.items() if self._keep == "failed" else ():
            simulation = ledger.simulations[number - 1]
            self._held[design_key(simulation.x)][simulation.case] = number
            backend.held[number] = listing

    def note(self, ended: Simulation) -> None:
        if ended.cause == FOLDER_TAKEN:
            return
        if self._keep == "failed" and ended.status == "ok":
            key, ledger = design_key(ended.x), self._ledger
            leads = any(own is ledger.result(ended.id) for own in ledger.front)
            is_unjudged = ledger.result(ended.id).violation is None and not ended.corner
            is_open = ledger.noisy or is_unjudged
            self._unsettled.append((ended.id, "hold" if leads or is_open else "delete"))
            if leads or is_open:
                self._unsettled += [(self._held[key][ended.case], "delete")] if ended.case in self._held[key] else []
                self._held[key][ended.case] = ended.id
            if leads and not ledger.noisy:
                self.close(only_judged=True)
            elif not (leads or is_open) and ended.case:
                self._let_go(key)
        elif self._keep:
            is_wanted = self._keep == "all" or (self._keep == "failed" and ended.status in FAILURES)
            self._unsettled.append((ended.id, "keep" if is_wanted else "delete"))

    def _let_go(self, key: Key) -> None:
        self._unsettled += [(number, "delete") for number in self._held.pop(key, {}).values()]

    def close(self, only_judged: bool = False) -> None:
        """Let go of all but those of the best design, or of the front."""
        wanted = {design_key(member.x) for member in self._ledger.front}
        for key in self._held.keys() - wanted if self._keep == "failed" else ():
            if not only_judged or any(
                case is None or own in self._ledger.judged for case, own in self._held[key].items()
            ):
                self._let_go(key)

    def settle(self) -> None:
        while self._unsettled:
            self._backend.settle(*self._unsettled.popleft())

    def lacking(self) -> list[Simulation]:
        """Under noise, the recommended designs of this run whose folders an earlier start has let go."""
        work = self._backend.work if self._ledger.noisy and self._keep in ("failed", "all") else None
        return [own for own in self._ledger.front if work and own.pool and not attempt_folder(work, own.id).is_dir()]
