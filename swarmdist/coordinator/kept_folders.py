"""Which work folders stay, by the simulator's `keep`."""

from collections import deque

from swarmdist.backends.base import Backend, Fate
from swarmdist.coordinator.unfinished import may_go_on
from swarmdist.problem.simulator import FAILURES, attempt_folder
from swarmdist.record.designs import DesignState, Verdict, verdict
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation


class KeptFolders:
    """By default a design's folders are held for as long as it may yet be recommended.

    That is so while its verdict is pending, while it is on the front, and under noise until the run ends.
    """

    def __init__(self, backend: Backend, ledger: Ledger) -> None:
        self._backend = backend
        self._ledger = ledger
        self._keep = backend.simulator.keep
        self._unsettled: deque[tuple[int, Fate]] = deque()
        self._held: dict[int, DesignState] = {}  # by simulation
        if self._keep == "failed":
            backend.held |= ledger.held_folders
            for number in ledger.held_folders:
                self._held[number] = ledger.verdicts.design(ledger.simulations[number - 1].x)

    def note(self, ended: Simulation) -> None:
        """Decide on the folder of an attempt that has ended. Nothing is done to it until `settle`."""
        if self._keep is None:
            return
        if may_go_on(ended, self._ledger, self._backend.simulator):
            self._unsettled.append((ended.id, "keep"))
            return
        for earlier in self._ledger.attempts_until(ended)[:-1]:  # their checkpoints have served
            if not self._is_evidence(earlier):
                self._unsettled.append((earlier.id, "delete"))
        will_be_read_again = bool(self._ledger.in_doubt)
        if will_be_read_again or self._is_evidence(ended):
            self._unsettled.append((ended.id, "keep"))
        elif self._keep == "failed" and ended.id in self._ledger.repeats:  # one that differs is evidence
            self._unsettled.append((ended.id, "keep" if self._ledger.verdicts.disputes else "delete"))
        elif self._keep == "failed" and ended.status == "ok" and not ended.corner:
            self._note_result(ended)
        else:
            self._unsettled.append((ended.id, "delete"))

    def _is_evidence(self, ended: Simulation) -> bool:
        """Whether `keep` asks for a folder, whichever design turns out best."""
        has_failed = ended.status in FAILURES and ended.id not in self._ledger.cut_short
        return self._keep == "all" or (self._keep == "failed" and (has_failed or ended.id in self._ledger.given_up))

    def _note_result(self, result: Simulation) -> None:
        design = self._ledger.verdicts.design(result.x)
        for earlier in design.results.values():  # a repeat takes the place of the result before it
            if earlier.case == result.case:
                self._release(earlier.id)
        recommended = self._recommended()
        if self._may_be_recommended(design, recommended):
            self._held[result.id] = design
            self._unsettled.append((result.id, "hold"))
        else:
            self._unsettled.append((result.id, "delete"))
        for number, holder in list(self._held.items()):
            if (holder is design or design in recommended) and not self._may_be_recommended(holder, recommended):
                self._release(number)

    def _recommended(self) -> set[DesignState]:
        return {self._ledger.verdicts.design(member.x) for member in self._ledger.front}

    def _may_be_recommended(self, design: DesignState, recommended: set[DesignState]) -> bool:
        if self._ledger.statement.noisy or design in recommended:
            return True
        return verdict(design, bool(self._ledger.verdicts.disputes)) is Verdict.PENDING

    def _release(self, number: int) -> None:
        if self._held.pop(number, None):
            self._unsettled.append((number, "keep" if number in self._ledger.suspects else "delete"))

    def close(self) -> None:
        """Let go of all but those of the best design, or of the front. In a dispute it is not known which those are."""
        if self._ledger.verdicts.disputes:
            return
        recommended = self._recommended()
        for number, design in list(self._held.items()):
            if design not in recommended:
                self._release(number)

    def settle(self) -> None:
        while self._unsettled:
            self._backend.settle(*self._unsettled.popleft())

    def lacking(self) -> list[Simulation]:
        """Under noise, the recommended designs of this run whose folders an earlier start has let go."""
        work = self._backend.work
        if work is None or not self._ledger.statement.noisy or self._keep not in ("failed", "all"):
            return []
        return [member for member in self._ledger.front if member.pool and not attempt_folder(work, member.id).is_dir()]
