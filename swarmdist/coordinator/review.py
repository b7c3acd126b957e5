"""Holding the results against each other, and recording which are suspect and whether the simulator answers at all."""

from collections.abc import Callable

from swarmdist.coordinator.judge import Judge
from swarmdist.coordinator.screen import Screen
from swarmdist.coordinator.watchers.response import LEAST_DESIGNS, Response
from swarmdist.coordinator.watchers.suspicion import Suspicion
from swarmdist.diagnostics import log
from swarmdist.masking import Secrets
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.trust import Sign, describe_suspects

UNANSWERED = "unanswered"  # a reason to stop


class Reviewer:
    """`record` takes the name and the fields of an event."""

    def __init__(
        self, screen: Screen, ledger: Ledger, judge: Judge, record: Callable[..., None], secrets: Secrets
    ) -> None:
        self._screen = screen
        self._ledger = ledger
        self._judge = judge
        self._record = record
        self._secrets = secrets
        self.suspicion = Suspicion(screen.evaluator, ledger)
        self.response = Response(screen.evaluator)
        self._said: set[str | None] = set()  # the entries of `accept` that have been logged

    def note(self, result: Simulation, outputs: Outputs, provenance: Provenance | None) -> None:
        self.suspicion.note(result, outputs, provenance)
        self.response.note(result, outputs, provenance)

    def forget_results(self) -> None:
        """Begin anew. The results that are left must be noted again."""
        self.suspicion.forget_peers()
        self.response = Response(self._screen.evaluator)

    def review_suspects(self, final: bool, may_clear: bool = True) -> set[int]:
        """Bring the ledger's suspects up to date. Returns the simulations whose status that has changed."""
        if not final and not self.suspicion.is_due:
            return set()
        if final and self._screen.has_begun:
            for number in self._screen.search.outliers():
                self.suspicion.report_outlier(number)
        before = set(self._ledger.suspects)
        suspects = self.suspicion.suspects(final)
        cleared = sorted(before - suspects.keys())
        if may_clear and cleared:
            self._clear(cleared)
        while self._record_suspects(suspects):  # the designs that lead now must be looked at too
            suspects = self.suspicion.suspects(final)
        changed = before ^ self._ledger.suspects.keys()
        if changed:
            self.give_leaders_margins()
        return changed

    def _record_suspects(self, suspects: dict[int, Sign]) -> bool:
        """Record those that are new, or are suspect for another reason now. Returns whether any was new."""
        recorded = self._ledger.suspects
        has_new = not suspects.keys() <= recorded.keys()
        by_sign: dict[Sign, list[int]] = {}
        for number, sign in suspects.items():
            if number not in recorded or recorded[number].topic is not sign.topic or self._is_accepted(number):
                by_sign.setdefault(sign, []).append(number)
        for sign, ids in by_sign.items():
            self._record("suspected", ids=ids, topic=sign.topic.value, finding=sign.finding, accept=sign.entry)
            if sign.entry and sign.entry not in self._said:
                self._said.add(sign.entry)
                (text,) = describe_suspects(dict.fromkeys(ids, sign))
                log.warning("%s", self._secrets.mask(text))
        return has_new

    def _is_accepted(self, suspect: int) -> bool:
        return self._ledger.suspects[suspect].entry in self._screen.evaluator.accepted

    def _clear(self, ids: list[int]) -> None:
        """Restore some suspects. One with a case or a corner gets its design's verdict when the search begins anew."""
        self._record("cleared", ids=ids)
        evaluator = self._screen.evaluator
        verdicts = []
        for number in ids:
            result = self._ledger.simulations[number - 1]
            if result.case or result.corner or number in self._ledger.repeats or number in self._ledger.lacking:
                continue
            outputs = arrays_of(result)
            if number not in self._ledger.arrays.lost:
                simulated = evaluator.assess(result.x, outputs)
                figures = self._judge.figures(evaluator.check(result.x), simulated, bool(result.corners))
                verdicts.append({"id": number, **figures})
        if verdicts:
            self._record("rejudged", verdicts=verdicts)

    def give_leaders_margins(self) -> None:
        """Record the margins of results that lead only since others have gone."""
        ledger = self._ledger
        any_lacks = not all(ledger.verdicts.has_margins(leader.id) for leader in ledger.verdicts.leaders)
        if any_lacks and ledger.statement.constraints and not ledger.statement.noisy:
            self._record("margins", margins=self._judge.margins_of_leaders())

    def review_response(self, final: bool) -> None:
        """Withhold every design while the simulator seems not to answer its inputs."""
        response, ledger = self.response, self._ledger
        is_disputed = UNANSWERED in ledger.verdicts.disputes
        if response.has_answered and not is_disputed:
            return
        if not is_disputed and not ledger.best and ledger.suspects:  # their own sign says more
            return
        # A parameter study is not cut short, since it may be after a rare event.
        stops = response.is_settled(is_disputed or bool(ledger.best)) and not self._screen.evaluator.sampling
        if stops or (final and response.unanswered >= LEAST_DESIGNS):
            if not is_disputed or (stops and not ledger.refusal):
                self._record("disputed", reason=UNANSWERED, cause=response.describe(), stops=stops)
        elif is_disputed:
            self._record("disputed", reason=UNANSWERED, cause=None)
            self.give_leaders_margins()
