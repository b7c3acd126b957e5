"""Every start, result and warning goes through here into the journal and the ledger."""

import contextlib
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from typing import Any, cast

from swarmdist.coordinator.callable_slopes import callable_slopes
from swarmdist.coordinator.case_screen import CaseScreen
from swarmdist.coordinator.corner_verdicts import CornerVerdicts
from swarmdist.coordinator.jobs import Dossier, Trial
from swarmdist.coordinator.recommendation import describe_estimates
from swarmdist.coordinator.screen import Screen
from swarmdist.coordinator.watchers.cross_check import SHARED_FILE, CrossCheck
from swarmdist.coordinator.watchers.noise_watch import NoiseWatch
from swarmdist.coordinator.watchers.odd_one_out import OddOneOut
from swarmdist.coordinator.watchers.watcher import Watcher, WideTolerances
from swarmdist.errors import InputError
from swarmdist.masking import Secrets
from swarmdist.problem.evaluator import SCALE_SAMPLES, Assessment
from swarmdist.problem.simulator import Outcome, Outputs, Provenance, Warnings
from swarmdist.record.journal import FORMAT, Backlog, Event, Writer
from swarmdist.record.ledger import Ledger
from swarmdist.record.sealing import mask_event
from swarmdist.record.simulation import Simulation, arrays_of

_BLOCKING_SAMPLES = 200
_MOST_WARNINGS = 50

log = logging.getLogger("swarmdist")


def doubts_of_look_ups(ledger: Ledger, names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Before format 4, a function got only those definitions that its own text named."""
    defined = ledger.problem["define"] | ledger.problem.get("data", {})
    old_starts = [start for start in ledger.sessions if start.get("format", 1) < FORMAT]
    if old_starts and any(simulation.status == "ok" for simulation in ledger.simulations):
        for name in sorted(defined.keys() & names):
            text = f"The results of earlier starts were simulated without the definition '{name}'."
            yield "given", f"{text} If it affects outputs, start a new run."


class Recorder:
    """Whoever drives it keeps `time` up to date."""

    def __init__(self, screen: Screen, ledger: Ledger, journal: Writer | Backlog | None, secrets: Secrets) -> None:
        self.screen, self.ledger, self.journal = screen, ledger, journal
        self.secrets = secrets
        self.held_folders: dict[int, str] = {}  # for the record of the stop
        self._looked_up: set[str] = set()  # new names, for the next event to record
        self.time = ledger.time
        self._results = 0
        self._verdicts = CornerVerdicts(screen, ledger) if screen.evaluator.needs_corners else None
        self._cross_check = CrossCheck()
        self._watchers = self._new_watchers()
        self._said: set[str] = set()
        self._unrecorded: Warnings = {}
        self.excused: list[int] = []  # attempts that failed for their node; the next event records them
        self.recalled = not ledger.simulations  # the watchers have seen every result in the journal

    def _new_watchers(self) -> list[Watcher]:
        evaluator = self.screen.evaluator
        self._odd = OddOneOut(evaluator, self.ledger, self.screen.dropped)
        return [NoiseWatch(evaluator, self.ledger), WideTolerances(evaluator), self._odd]

    def record(self, event: str, **fields: Any) -> None:
        self._post({"event": event, "t": self.time, **fields})

    def warn(self, warnings: Iterable[tuple[str, str]], logged: bool = False) -> None:
        """Say once per topic that a result may be wrong. The next event carries it into the journal."""
        for topic, text in warnings:
            if topic not in self._said and len(self._said) < _MOST_WARNINGS:
                self._said.add(topic)
                if not logged:
                    log.warning("%s", self.secrets.mask(text))
                if topic not in self.ledger.warnings:
                    self._unrecorded[topic] = text

    def _post(self, event: Event) -> None:
        """The journal comes first: an event that only the ledger had would put all later ones out of sequence."""
        if self._unrecorded:
            event["warnings"] = self._unrecorded
        if self.excused:
            event["excused"] = self.excused
        if self._looked_up:
            event["looked_up"] = sorted(self._looked_up)
        mask_event(event, self.secrets)
        if self.journal is not None:
            self.journal.append(event)
        self._unrecorded, self.excused, self._looked_up = {}, [], set()
        self.ledger.apply(event)

    def note_look_ups(self, names: Iterable[str]) -> None:
        """Make some names part of the simulator, since a function has asked its design for them."""
        self._looked_up |= set(names) - self.ledger.looked_up

    def flush(self) -> None:
        if self.journal:
            self.journal.flush()

    def sync(self) -> None:
        if self.journal:
            self.journal.sync()

    def start(self, trial: Trial, pool: str) -> int:
        """Record an attempt, and return its id. It may be submitted after the next `sync`."""
        trial.attempts += 1
        attempt = len(self.ledger.simulations) + 1
        fields = {"x": trial.x, "proposer": trial.proposer} | {
            key: own for key in ("case", "corner") if (own := getattr(trial, key))
        }
        self.record("started", id=attempt, **fields, pool=pool, tally=self.screen.tally)
        return attempt

    def finish(self, attempt: int, trial: Trial, outcome: Outcome) -> Assessment | None:
        """Record how an attempt ended. Outputs that do not serve the problem turn the outcome into a failure."""
        event = {"event": "ended", "t": self.time, "id": attempt, "seconds": round(outcome.seconds, 6)}
        self._cross_check.review(attempt, outcome, self.ledger.simulations[attempt - 1].started_at, self.time)
        if outcome.provenance and outcome.provenance.looked_up:
            self.note_look_ups(outcome.provenance.looked_up)
            self.warn(doubts_of_look_ups(self.ledger, self._looked_up))
        assessment = self.screen.assess(trial, outcome)
        self._conclude(event, trial, outcome, assessment)
        return assessment

    def reuse(self, trial: Trial, outcome: Outcome, assessment: Assessment | None, source: str, counted: bool) -> None:
        """Record a result that this run did not pay for. It may be left out of the count of those."""
        event = {"event": "reused", "t": self.time, "id": len(self.ledger.simulations) + 1, "x": trial.x}
        event |= {"source": source, "tally": self.screen.tally} | ({} if counted else {"counted": False})
        event |= {"case": trial.case} if trial.case else {}
        self._conclude(event, trial, outcome, assessment)

    def withdraw(self, ids: list[int], cause: str) -> None:
        """Take back some results. The watchers and the algorithm begin anew, and must be shown the others again."""
        self.record("withdrawn", ids=ids, cause=cause)
        self.record_margins()
        self._watchers = self._new_watchers()
        self.screen.restart()

    def record_margins(self) -> None:
        """Record those of the results that lead, once the ranking has changed."""
        ledger, evaluator = self.ledger, self.screen.evaluator
        leaders = ledger.front or filter(None, [ledger.nearest])
        margins = {own.id: evaluator.margins(own.x, evaluator.check(own.x), arrays_of(own)) for own in leaders}
        self.record("margins", margins={str(number): list(map(astuple, own)) for number, own in margins.items()})

    def watch(self, result: Simulation, trial: Trial, outputs: Outputs, provenance: Provenance | None = None) -> None:
        """Show a result to the watchers. If it is a design's last case, record the verdict first."""
        if self._verdicts:
            self._verdicts.note(result, trial.x)
        if trial.dossier and trial.case:
            self._file(trial.dossier, trial, result)
        for watcher in self._watchers:
            watcher.note(result, trial, outputs, provenance)
            if self.recalled:
                self.warn(watcher.warnings(final=False))
        if result.id == 1 and result.pool:
            self.screen.context._wants_peer = self._odd.wants_peer

    def _file(self, dossier: Dossier, trial: Trial, result: Simulation) -> None:
        screen, dossier.results[trial.case or ""] = cast(CaseScreen, self.screen), result
        self.warn(screen.evaluator.judging.warnings.items())
        if trial.partial and trial.partial.whole:
            dossier.is_judged, outputs = True, screen.outputs_of(dossier)
            if screen.evaluator.tolerances.open:
                screen.evaluator.watch_tolerances(trial.x, trial.cheap, outputs)
            if result.id not in self.ledger.judged and not trial.corner:
                ids = [dossier.results[case].id for case in screen.evaluator.cases]
                self.record("judged", ids=ids, **self._describe(trial, outputs, trial.partial.whole))

    def _conclude(self, event: Event, trial: Trial, outcome: Outcome, assessment: Assessment | None) -> None:
        if assessment is not None and outcome.outputs is not None:
            own = {"objective": None, "violation": assessment.violation}
            event |= own if trial.case or trial.corner else self._describe(trial, outcome.outputs, assessment)
            if outcome.warnings:
                self.warn((topic, f"Simulation {event['id']}: {text}") for topic, text in outcome.warnings.items())
        elif outcome.warnings and SHARED_FILE in outcome.warnings:  # it may have spoilt the other call
            self.warn([(SHARED_FILE, f"Simulation {event['id']}: {outcome.warnings[SHARED_FILE]}")])
        event["status"] = outcome.status
        if outcome.node:
            event["node"] = outcome.node
        if assessment is None:
            event |= {"cause": outcome.cause, "log": outcome.log}
        elif outcome.outputs is not None:
            event |= self.ledger.arrays.as_fields(event["id"], outcome.outputs)
        self._post(event)
        trial.result = self.ledger.simulations[event["id"] - 1]
        if assessment is not None and outcome.outputs is not None:
            self.watch(trial.result, trial, outcome.outputs, outcome.provenance)

    def _describe(self, trial: Trial, outputs: Outputs, assessment: Assessment) -> Event:
        evaluator, ledger = self.screen.evaluator, self.ledger
        objective = None if assessment.objective is None else evaluator.sign * assessment.objective
        violation = trial.cheap.violation + assessment.violation
        is_known = violation < math.inf and (violation or not evaluator.needs_corners)
        fields: Event = {"objective": objective, "violation": violation if is_known else None}
        if evaluator.several:
            fields["objectives"] = evaluator.unsigned(assessment.objectives)
        self._results += 1
        leads = ledger.would_lead(fields)
        if leads or self._results <= (SCALE_SAMPLES if ledger.best else _BLOCKING_SAMPLES):
            margins = evaluator.margins(trial.x, trial.cheap, outputs)
            if ledger.best is None:
                self.screen.misses.note_margins(margins)
            if leads:
                fields["margins"] = list(map(astuple, margins))
        return fields

    def estimate(self, at_once: bool = False) -> None:
        """Record the designs that have passed their corners. Under noise, record what is recommended now, if enough
        has been told since the last time."""
        for verdict in self._verdicts.due() if self._verdicts else ():
            self.record("passed", **verdict)
        if self.screen.estimate(at_once):
            self.record("estimate", **describe_estimates(self.screen.context._estimates, self.screen, self.ledger))

    def _last_warnings(self) -> Event:
        """The watchers' verdicts on all results replace those that they gave on the way."""
        lifted = []
        for watcher in self._watchers:
            self.warn((standing := dict(watcher.warnings(final=True))).items())
            said = self.ledger.warnings | self._unrecorded
            for topic in filter(watcher.lifts, said if self.recalled else ()):
                if topic not in standing:
                    lifted.append(topic)
                    self._said.discard(topic)
                elif standing[topic] != said[topic]:
                    self._unrecorded[topic] = standing[topic]
        return {"lifted": lifted} if lifted else {}

    def stop(self, reason: str, message: str) -> None:
        if reason not in ("target", "error"):  # a target is met by the estimate that stands
            self.estimate(at_once=True)
        best, fields = self.ledger.best, self._last_warnings()
        fields |= {} if best else {"miss": self.screen.misses.describe()}
        evaluator = self.screen.evaluator
        if best and evaluator.has_callables and not evaluator.several and best.id not in self.ledger.slopes:
            with contextlib.suppress(InputError):  # a callable may be what stopped the run
                fields["slopes"] = list(callable_slopes(self.screen, best.x))
        if self.held_folders:
            fields["folders"] = {str(number): listing for number, listing in self.held_folders.items()}
        self.record("stopped", reason=reason, message=message, tally=self.screen.tally, **fields)
        self.sync()
