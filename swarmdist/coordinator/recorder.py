"""Every start, result and warning goes through here into the journal and the ledger."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from swarmdist.coordinator.callable_slopes import callable_slopes
from swarmdist.coordinator.doubts import DOUBTFUL, doubt_of, stop_message
from swarmdist.coordinator.filler import Filler
from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.judge import Judge
from swarmdist.coordinator.replacements import replacements
from swarmdist.coordinator.review import Reviewer
from swarmdist.coordinator.screen import Screen
from swarmdist.coordinator.watchers.cross_check import CrossCheck
from swarmdist.coordinator.watchers.noise_watch import NoiseWatch
from swarmdist.coordinator.watchers.suspicion import IN_OUTPUTS
from swarmdist.coordinator.watchers.watcher import Watcher, WideTolerances
from swarmdist.diagnostics import Diagnostic, Topic, merged_notices
from swarmdist.errors import InputError
from swarmdist.masking import Secrets
from swarmdist.problem.evaluator import Partial
from swarmdist.problem.simulator import Outcome, Outputs, Provenance
from swarmdist.record.journal import FORMAT, Backlog, Event, Writer
from swarmdist.record.ledger import Ledger
from swarmdist.record.sealing import mask_event
from swarmdist.record.simulation import Simulation

# Warnings that calls which ran at once may have got each other's results.
CLASHES = (Topic.SHARED_FILE, Topic.SHARED_OBJECT, Topic.SHARED_MODEL)


class Recorder:
    """Whoever drives it keeps `time` up to date."""

    def __init__(self, screen: Screen, ledger: Ledger, journal: Writer | Backlog | None, secrets: Secrets) -> None:
        self.screen = screen
        self.ledger = ledger
        self.journal = journal
        self.secrets = secrets
        screen.filler = Filler(screen.context.space, ledger)
        self.judge = Judge(screen, ledger)
        self.time = ledger.time
        self.recalled = not ledger.simulations  # the watchers have seen every result in the journal
        self.held_folders: dict[int, str] = {}  # for the record of the stop
        self.checkpoints: list[int] = []  # the same: this start's unfinished attempts that have written one
        self.reviewer = Reviewer(screen, ledger, self.judge, self.record, secrets)
        self.is_search_stale = False  # the algorithm has been told of a result that stands otherwise now
        self._cross_check = CrossCheck()
        self._begin_watching()
        self._said: set[str] = set()  # the keys of this start's warnings
        # The next event, whatever it is, carries these.
        self.excused: list[int] = []  # attempts whose end says nothing of their design
        self._new_warnings: dict[str, Diagnostic] = {}
        self._new_look_ups: set[str] = set()

    def _begin_watching(self) -> None:
        evaluator = self.screen.evaluator
        self._watchers: list[Watcher] = [NoiseWatch(evaluator, self.ledger), WideTolerances(evaluator)]

    # Events

    def record(self, event: str, **fields: Any) -> None:
        self._post({"event": event, "t": self.time, **fields})

    def _post(self, event: Event) -> None:
        """The journal comes first: an event that only the ledger had would put all later ones out of sequence."""
        if self._new_warnings:
            event["warnings"] = {key: warning.text for key, warning in self._new_warnings.items()}
        if self.excused:
            event["excused"] = self.excused
        if self._new_look_ups:
            event["looked_up"] = sorted(self._new_look_ups)
        mask_event(event, self.secrets)
        if self.journal is not None:
            self.journal.append(event)
        if self._new_warnings or self.excused or self._new_look_ups:
            self._new_warnings, self.excused, self._new_look_ups = {}, [], set()
        self.ledger.apply(event)

    def flush(self) -> None:
        if self.journal is not None:
            self.journal.flush()

    def sync(self) -> None:
        if self.journal is not None:
            self.journal.sync()

    def warn(self, diagnostics: Iterable[Diagnostic], logged: bool = False) -> None:
        """Say each message once in a start. Those that are warnings may have been `logged` already."""
        fresh = []
        for diagnostic in diagnostics:
            if diagnostic.key not in self._said:
                self._said.add(diagnostic.key)
                fresh.append(diagnostic)
            if diagnostic.key not in self.ledger.warnings:
                self._new_warnings.setdefault(diagnostic.key, diagnostic)
        warnings = [] if logged else [diagnostic for diagnostic in fresh if not diagnostic.is_notice]
        for diagnostic in (*warnings, *merged_notices(fresh)):
            replace(diagnostic, text=self.secrets.mask(diagnostic.text)).say()

    def note_look_ups(self, names: Iterable[str]) -> None:
        """Make some names part of the simulator, since a function has asked its design for them."""
        self._new_look_ups |= set(names) - self.ledger.looked_up

    # Simulations

    def start(self, trial: Trial, pool: str, **fields: Any) -> int:
        """Record an attempt, and return its id. It may be submitted after the next `sync`."""
        trial.attempts += 1
        attempt = len(self.ledger.simulations) + 1
        event = {"event": "started", "t": self.time, "id": attempt, "x": trial.x, "proposer": trial.proposer}
        if trial.case:
            event["case"] = trial.case
        if trial.corner:
            event["corner"] = trial.corner
        if trial.original:
            event["repeats"] = trial.original.id
        event["pool"] = pool
        event["tally"] = self.screen.tally
        self._post(event | fields)
        return attempt

    def finish(self, attempt: int, trial: Trial, outcome: Outcome) -> Partial | None:
        """Record how an attempt ended. Outputs that are suspect, or do not serve, turn the outcome into a failure."""
        if doubt := doubt_of(self.screen.evaluator, trial.x, outcome, trial.case, self.ledger.printed_units):
            self._hold_up(attempt, outcome, doubt)
            return None
        started_at = self.ledger.simulations[attempt - 1].started_at
        for number, sign in self._cross_check.review(attempt, outcome, started_at, self.time):
            self.reviewer.suspicion.report(number, sign)
        if outcome.provenance and outcome.provenance.looked_up:
            self.note_look_ups(outcome.provenance.looked_up)
            self._doubt_earlier_starts()
        found = self.screen.assess(trial, outcome)
        event = {"event": "ended", "t": self.time, "id": attempt, "seconds": round(outcome.seconds, 6)}
        if outcome.is_cut_short:
            event["cut_short"] = True
        self._conclude(event, trial, outcome, found)
        if found is None:
            return None
        changed = self.reviewer.review_suspects(final=False)
        self.reviewer.review_response(final=False)
        if changed - {attempt}:
            self.is_search_stale = True
        if attempt in changed:
            outcome.fail(self.ledger.suspects[attempt].cause)
            return None
        return found

    def _hold_up(self, attempt: int, outcome: Outcome, doubt: str) -> None:
        """Record a simulation that can be read in two ways, and have the run stop. A later start reads it again."""
        fields: Event = {"status": "failed", "cause": doubt, "log": None, "in_doubt": True, "node": outcome.node}
        if outcome.outputs is not None and not outcome.doubts:  # it is the study that is in doubt
            fields |= self.ledger.arrays.as_fields(attempt, outcome.outputs)
        self.excused.append(attempt)
        self.record("ended", id=attempt, seconds=round(outcome.seconds, 6), **fields)
        if DOUBTFUL not in self.ledger.verdicts.disputes:
            self.record("disputed", reason=DOUBTFUL, cause=stop_message(attempt, doubt), stops=True)
        outcome.fail(doubt)

    def reread(self, simulation: Simulation, trial: Trial, outcome: Outcome) -> None:
        """Record what a simulation's folder gives now. The search is told of it with the rest of the journal."""
        found = self.screen.assess(trial, outcome)
        event = {"event": "reread", "t": self.time, "id": simulation.id}
        self._post(event | self._ending(simulation.id, trial, outcome, found))
        if found and not found.lacks and outcome.outputs is not None:
            self.reviewer.note(simulation, outcome.outputs, outcome.provenance)

    def _doubt_earlier_starts(self) -> None:
        """Before format 4, a function got only those definitions that its own text named."""
        ledger = self.ledger
        names = self._new_look_ups & {*ledger.statement.define, *ledger.statement.data}
        is_older = any(start.get("format", 1) < FORMAT for start in ledger.sessions)
        if names and is_older and any(simulation.status == "ok" for simulation in ledger.simulations):
            text = (
                f"The results of earlier starts were simulated without the definition '{min(names)}'. If it affects "
                "outputs, start a new run."
            )
            self.warn([Diagnostic(Topic.DEFINITION_NOT_GIVEN, text)])

    def reuse(
        self, trial: Trial, outcome: Outcome, found: Partial | None, source: str, origin: str, counted: bool
    ) -> None:
        """Record a result that this run did not pay for. It may be left out of the count of those.

        `source` is its place, and `origin` names the warm start or the table that it is in.
        """
        number = len(self.ledger.simulations) + 1
        event = {"event": "reused", "t": self.time, "id": number, "x": trial.x, "source": source}
        event["origin"] = origin
        event["tally"] = self.screen.tally
        if not counted:
            event["counted"] = False
        if trial.case:
            event["case"] = trial.case
        self._conclude(event, trial, outcome, found)

    def _conclude(self, event: Event, trial: Trial, outcome: Outcome, found: Partial | None) -> None:
        """Record the end of a simulation, and whatever follows from it."""
        number, outputs = event["id"], outcome.outputs
        if outcome.warnings:
            # A call that has failed may still have spoilt another, if they shared a file.
            relevant = [each for each in outcome.warnings if found or each.topic is Topic.SHARED_FILE]
            relevant = [each for each in relevant if each.topic not in CLASHES or not self.accepts(each.topic)]
            self.warn(each.of_simulation(number) for each in relevant)
        event |= self._ending(number, trial, outcome, found)
        self._post(event)
        trial.result = self.ledger.simulations[number - 1]
        if found is None or outputs is None:
            return
        if not trial.original:
            self.take_in(trial, found, outputs, outcome.provenance)
            self.is_search_stale |= not found.lacks and self.screen.filler.is_outdated_by(trial.result)
        elif not found.lacks:
            self.reviewer.note(trial.result, outputs, outcome.provenance)

    def _ending(self, number: int, trial: Trial, outcome: Outcome, found: Partial | None) -> Event:
        """The fields that say how a simulation has ended."""
        fields: Event = {"status": outcome.status}
        if outcome.node:
            fields["node"] = outcome.node
        if not found or outcome.outputs is None:
            return fields | {"cause": outcome.cause, "log": outcome.log}
        fields |= self._figures(trial, found, outcome.outputs)
        fields |= self.ledger.arrays.as_fields(number, outcome.outputs)
        if outcome.doubts:
            fields["doubts"] = sorted({doubt.output for doubt in outcome.doubts})
        units = outcome.provenance.units if outcome.provenance else {}
        if new := units.keys() - self.ledger.printed_units.keys():
            fields["printed_units"] = {name: [units[name].text, self.secrets.mask(units[name].where)] for name in new}
        return fields

    def accepts(self, entry: str) -> bool:
        return entry in self.screen.evaluator.accepted

    def _figures(self, trial: Trial, found: Partial, outputs: Outputs) -> Event:
        """Those of one simulation. Only a design's one and only has an objective."""
        if found.lacks:
            return {"objective": None, "violation": found.violation, "lacks": list(found.lacks)}
        if trial.case or not found.whole:
            return {"objective": None, "violation": found.violation}
        if trial.corner:
            return {"objective": None, "violation": found.whole.violation}
        if trial.original:
            return self.judge.figures(trial.cheap, found.whole)
        return self.judge.new_result(trial.x, trial.cheap, found.whole, outputs)

    def take_in(self, trial: Trial, found: Partial, outputs: Outputs, provenance: Provenance | None = None) -> None:
        """Follow up a result that the journal has: judge its design if that now has every case, and watch it."""
        result = trial.result
        assert result
        if found.lacks:  # it cannot be recommended, and is unlike its peers for a good reason
            self.screen.misses.note_margins(self.screen.evaluator.known_margins(trial.x, outputs, trial.case))
            return
        if trial.case:
            self._combine_cases(trial, found, outputs)
        self.reviewer.note(result, outputs, provenance)
        for watcher in self._watchers:
            watcher.note(result, trial, outputs, provenance)
            if self.recalled and (warnings := watcher.warnings(final=False)):
                self.warn(warnings)
        if result.id == 1 and result.pool:
            self.screen.context.wants_peer = self.reviewer.suspicion.wants_peer

    def _combine_cases(self, trial: Trial, found: Partial, outputs: Outputs) -> None:
        evaluator = self.screen.evaluator
        if not (found.whole and trial.result and trial.case):
            return
        if any(other.id in self.ledger.lacking for other in self.screen.other_cases(trial).values()):
            return
        all_outputs = self.screen.whole_outputs(trial, outputs)
        if evaluator.tolerances.open:
            evaluator.watch_tolerances(trial.x, trial.cheap, all_outputs)
        if not trial.corner and not self.ledger.verdicts.is_combined(trial.result.id):
            results = self.screen.other_cases(trial) | {trial.case: trial.result}
            figures = self.judge.new_result(trial.x, trial.cheap, found.whole, all_outputs)
            self.record("judged", ids=[results[case].id for case in evaluator.cases], **figures)

    # Verdicts that come later

    def update_verdicts(self, at_once: bool = False) -> None:
        """Record the results that replace lost ones, and the designs that have passed their corners.

        Under noise, record what is recommended now: if enough is new, or `at_once` if anything is.
        """
        for event, fields in replacements(self.screen, self.ledger):
            self.record(event, **fields)
        if self.screen.has_begun and self.screen.evaluator.needs_corners:
            self.screen.search.judge_known_corners(at_once)
            for fields in self.judge.passed_corners():
                self.record("passed", **fields)
            while verdicts := self.judge.lost_passes():
                self.rejudge(verdicts)
        if self.screen.has_begun and self.screen.search.refresh_estimates(at_once):
            self.record("estimate", **self.judge.estimates())

    def rejudge(self, verdicts: list[Event]) -> None:
        """Put new figures in the place of those that some results have."""
        self.record("rejudged", verdicts=verdicts)
        self.record("margins", margins=self.judge.margins_of_leaders())

    def review(self, final: bool, may_clear: bool = True) -> None:
        """Hold all results against each other. With `final` the run would end on them, so less evidence must do."""
        if self.reviewer.review_suspects(final, may_clear):
            self.is_search_stale = True
        self.reviewer.review_response(final)

    def withdraw(self, ids: list[int], cause: str, replacement: int | None = None, is_stale: bool = False) -> None:
        """Take back some results. A repeat may be the `replacement` of one. Stale ones are never taken in again."""
        fields: Event = {"replacement": replacement} if replacement else {}
        if is_stale:
            fields["stale"] = True
        self.record("withdrawn", ids=ids, cause=cause, **fields)
        self.reviewer.give_leaders_margins()
        self.reviewer.forget_results()
        self.is_search_stale = True

    def restart_search(self) -> None:
        """Have the watchers and the algorithm begin anew. They must then be shown the results again."""
        self.judge.recall_passes()
        self._begin_watching()
        self.screen.restart()
        self.is_search_stale = False

    # The end

    def stop(self, reason: str, message: str) -> None:
        if self.recalled and reason != "error":
            self.review(final=True, may_clear=False)
        if reason not in ("target", "error"):  # a target is met by the estimate that stands
            self.update_verdicts(at_once=True)
        fields: Event = {}
        if lifted := self._final_warnings():
            fields["lifted"] = lifted
        best, evaluator = self.ledger.best, self.screen.evaluator
        if best is None:
            fields["miss"] = self.screen.misses.describe()
        elif evaluator.has_callables and not evaluator.several and best.id not in self.ledger.slopes:
            with contextlib.suppress(InputError):  # a callable may be what stopped the run
                fields["slopes"] = list(callable_slopes(self.screen, best.x))
        if self.checkpoints:
            fields["checkpoints"] = self.checkpoints
        if self.held_folders:
            fields["folders"] = {str(number): listing for number, listing in self.held_folders.items()}
        self.record("stopped", reason=reason, message=message, tally=self.screen.tally, **fields)
        self.sync()

    def _final_warnings(self) -> list[str]:
        """Have the watchers' last word replace what they said on the way. Returns the keys that no longer hold."""
        lifted = []
        if self.recalled:  # earlier releases only warned of the results that are suspects now
            lifted += [key for key, said in self.ledger.warnings.items() if said.topic in IN_OUTPUTS]
        for watcher in self._watchers:
            standing = {warning.key: warning for warning in watcher.warnings(final=True)}
            self.warn(standing.values())
            if not self.recalled:
                continue
            for key, said in (self.ledger.warnings | self._new_warnings).items():
                if not watcher.lifts(said):
                    continue
                if key not in standing:
                    lifted.append(key)
                    self._said.discard(key)
                elif standing[key].text != said.text:
                    self._new_warnings[key] = standing[key]
        return lifted
