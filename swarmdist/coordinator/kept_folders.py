"""Which work folders stay, by the simulator's `keep`."""

from collections import deque

from swarmdist.backends.base import Backend
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.simulator import FAILURES, attempt_folder
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation


class KeptFolders:
    """Under noise any design may yet be recommended, so each keeps the folder of its latest result until the end."""

    def __init__(self, backend: Backend, ledger: Ledger) -> None:
        self._backend, self._ledger, self._keep = backend, ledger, backend.simulator.keep
        self._unsettled: deque[tuple[int, bool]] = deque()  # (attempt, whether its folder stays)
        self._held: dict[Key, int] = {design_key(member.x): member.id for member in ledger.front}

    def note(self, ended: Simulation) -> None:
        if self._keep == "failed" and ended.status == "ok":
            key, leads = design_key(ended.x), self._ledger.noisy or any(own is ended for own in self._ledger.front)
            self._unsettled.append((ended.id, leads))
            if leads:
                self._unsettled += [(self._held[key], False)] if key in self._held else []
                self._held[key] = ended.id
            if leads and not self._ledger.noisy:
                self.close()
        elif self._keep:
            self._unsettled.append(
                (ended.id, self._keep == "all" or (self._keep == "failed" and ended.status in FAILURES))
            )

    def close(self) -> None:
        """Let go of all but those of the best design, or of the front."""
        wanted = {design_key(member.x) for member in self._ledger.front}
        for key in self._held.keys() - wanted if self._keep == "failed" else ():
            self._unsettled.append((self._held.pop(key), False))

    def settle(self) -> None:
        while self._unsettled:
            self._backend.settle(*self._unsettled.popleft())

    def lacking(self) -> list[Simulation]:
        """Under noise, the recommended designs of this run whose folders an earlier start has let go."""
        work = self._backend.work if self._ledger.noisy and self._keep in ("failed", "all") else None
        return [own for own in self._ledger.front if work and own.pool and not attempt_folder(work, own.id).is_dir()]
