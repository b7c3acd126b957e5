"""The event loop. It refills each slot as it frees: there is no generation barrier."""

import contextlib
import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

from swarmdist.backends.base import Backend, cancelled
from swarmdist.coordinator.confirmation import Confirmation
from swarmdist.coordinator.dispatch import Dispatcher, Slots
from swarmdist.coordinator.faults.outages import Outages
from swarmdist.coordinator.jobs import Job, Trial
from swarmdist.coordinator.kept_folders import KeptFolders
from swarmdist.coordinator.last_look import LEAVE_ROOM, LastLook
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.pacing import Pacing
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.signals import interrupt_main_thread
from swarmdist.coordinator.stand_in import StandIn
from swarmdist.coordinator.steering import Steering
from swarmdist.coordinator.stops import Stops
from swarmdist.coordinator.triage import Triage
from swarmdist.problem.simulator import Outcome
from swarmdist.record.progress import usual_seconds


class Hooks(NamedTuple):
    """What the loop calls, of those who set it up."""

    on_turn: Callable[[], None]
    on_result: Callable[[], None]
    refresh_search: Callable[[bool], bool]  # as `resume.refresh_search`, given its `final`


class Loop:
    """Each turn starts a simulation in every free slot, waits for results, and records them.

    A "reason" is a key of `stops.MESSAGES`. An urgent one cancels what is in flight; any other lets that finish.
    """

    def __init__(
        self,
        recorder: Recorder,
        backend: Backend,
        options: Options,
        stops: Stops,
        steering: Steering | None,
        outages: Outages,
        hooks: Hooks,
        confirms: bool,
    ) -> None:
        self._recorder = recorder
        self._backend = backend
        self._stops = stops
        self._steering = steering
        self._hooks = hooks
        self._slots = Slots(recorder, backend, options)
        self._dispatcher = Dispatcher(recorder, backend)
        self._confirmation = Confirmation(recorder, confirms, self._dispatcher.crowded)
        self._triage = Triage(recorder, backend, stops, outages, self._confirmation)
        self._last_look = LastLook(recorder, stops, self._confirmation, hooks.refresh_search)
        self._folders = KeptFolders(backend, recorder.ledger)
        self._pace = Pacing()
        self._bursts = outages.bursts
        self._stand_in = StandIn(self._steer_from_aside) if steering and backend.blocks else None
        self._is_on_main_thread = threading.current_thread() is threading.main_thread()
        self._origin = backend.now() - recorder.time  # the back end's clock at a running time of 0
        self._interrupted = False
        self._is_cancelling_one = False  # a signal is on its way that is to end only the loop's own simulation

    def take_up(self, jobs: Iterable[Job]) -> None:
        """Await the jobs that earlier starts have left in a queue."""
        for job in jobs:
            self._dispatcher.take_up(job)
            if job.trial.original:
                self._confirmation.take_up(job.trial)
            if job.id in self._recorder.ledger.given_up:
                self._backend.cancel_one(job.id)

    def interrupt(self) -> None:
        """Stop as soon as possible. Safe in a signal handler."""
        self._interrupted |= not (self._is_told_to_stop_now() or self._is_cancelling_one)
        self._is_cancelling_one = False
        self._backend.interrupt()

    def run(self) -> str:
        """Run until there is a reason to stop, and return it."""
        try:
            return self._run_and_settle()
        finally:
            self._backend.gather_folders()
            self._recorder.held_folders = self._backend.held
            self._recorder.checkpoints = self._dispatcher.new_checkpoints()
            self._recorder.warn(self._backend.warnings)
            self._recorder.warn(self._bursts.warnings(), logged=True)

    def _run_and_settle(self) -> str:
        recorder = self._recorder
        recorder.warn(self._backend.warnings)
        recorder.update_verdicts()
        self._last_look.follow_results()
        for member in self._folders.lacking():
            recorder.screen.queue_design(member.x)
        reason = "error"
        try:
            with self._stand_in or contextlib.nullcontext():
                reason = self._turn_until_done()
        except KeyboardInterrupt:
            self._interrupted = True
            reason = "stopped" if self._is_told_to_stop_now() else "interrupted"
        finally:
            for attempt, outcome in self._dispatcher.cancel(may_leave_jobs=not self._stops.is_wanted(reason)):
                if attempt in self._dispatcher.in_flight:
                    self._finish(attempt, outcome)
            self._triage.close()
            self._settle()
        self._triage.require_no_halt()
        if reason not in ("interrupted", "head_lost"):
            self._confirmation.close()
            self._last_look.take()
        if reason != "target":  # that is met by the estimate that stands
            recorder.update_verdicts(at_once=True)
        self._folders.close()
        self._settle()
        return self._stops.final(reason)

    def _turn_until_done(self) -> str:
        in_flight = self._dispatcher.in_flight
        while True:
            if urgent := self._urgent_reason():
                return urgent
            reason = self._refill()
            self._dispatcher.send()  # it syncs the journal, so the folders of the results so far may go
            self._folders.settle()
            is_idle = reason is not None and not in_flight
            if self._triage.review_nodes(is_idle) and not in_flight:
                continue  # there may be a retry to start now
            if reason and not in_flight and not self._urgent_reason():
                if self._last_look.finds_more_to_do(reason):
                    continue
                return reason
            self._hooks.on_turn()
            if not self._urgent_reason():
                self._collect_results()
            self._steer()

    def _settle(self) -> None:
        """Make the results so far durable, and only then let go of their folders."""
        self._recorder.sync()
        self._folders.settle()

    def _tick(self) -> float:
        """Bring the recorder's running time up to date, and return it."""
        self._recorder.time = round(self._backend.now() - self._origin, 6)
        return self._recorder.time

    def _urgent_reason(self) -> str | None:
        if self._interrupted:
            return "interrupted"
        if self._backend.head_lost:
            return "head_lost"
        if self._stops.has_reached_target and not self._last_look.is_awaited(self._dispatcher.in_flight.values()):
            return "target"
        return self._stops.at_once(self._tick())

    # Orders

    def _is_told_to_stop_now(self) -> bool:
        return self._recorder.ledger.is_stopping == "now"

    def _steer(self) -> None:
        if self._steering and self._steering.is_due():
            self._tick()
            self._steering.attend()

    def _steer_from_aside(self) -> None:
        """Take orders on the stand-in's thread, while the loop's own simulates. Only a signal can cut that short."""
        was_stopping = self._is_told_to_stop_now()
        given_up = len(self._recorder.ledger.given_up)
        self._steer()
        if not self._is_on_main_thread:
            return
        self._is_cancelling_one = len(self._recorder.ledger.given_up) > given_up
        if self._is_cancelling_one or (self._is_told_to_stop_now() and not was_stopping):
            interrupt_main_thread()

    # Starts

    def _refill(self) -> str | None:
        """Start a simulation in every free slot. Returns the reason why one stays free, if there is any."""
        recorder, dispatcher = self._recorder, self._dispatcher
        workers = self._slots.update()
        if self._slots.has_waited_too_long():
            return "no_workers"
        if self._backend.is_stalled:
            return None
        is_late = False
        for pool, slots in self._slots.by_pool.items():
            while dispatcher.busy[pool] < slots and len(dispatcher.in_flight) < workers:
                reason = self._stops.no_more()
                if reason not in LEAVE_ROOM:
                    return reason
                if self._must_wait(is_over=bool(reason)):
                    return None
                room = self._stops.room(recorder.time, pool)
                if room < 1:
                    is_late = True
                    break
                if self._stops.has_reached_target and not self._last_look.is_control_queued:
                    reason = "target"
                trial = self._next_trial(workers, room, is_over=reason is not None)
                if trial is None:
                    return reason or recorder.screen.halt
                self._start(trial, pool)
                if workers > 1 and self._is_overtaken():  # filling many slots takes a while
                    return None
        if is_late:
            return "time_limit"
        return None if workers else self._stops.no_more()

    def _must_wait(self, is_over: bool) -> bool:
        """Whether a free slot stays free for now: a repeat runs alone, and a burst of failures slows the search."""
        in_flight = len(self._dispatcher.in_flight)
        if self._confirmation.is_serial and in_flight:
            return True
        if is_over or not self._bursts.is_slowing:
            return False
        return not self._bursts.allows_start(self._tick(), in_flight)

    def _is_overtaken(self) -> bool:
        """Take any orders, and return whether the run must stop or has another number of workers now."""
        self._steer()
        return bool(self._urgent_reason()) or self._slots.is_outdated()

    def _next_trial(self, workers: int, room: float, is_over: bool) -> Trial | None:
        """A retry, a repeat, or else the screen's next trial. Each worker has time for `room` more simulations.

        Once the search `is_over`, only a repeat is started.
        """
        screen, confirmation = self._recorder.screen, self._confirmation
        is_alone = not self._dispatcher.in_flight
        if retry := self._take_retry(only_repeats=is_over or confirmation.needs_quiet):
            return retry
        left = min(self._stops.budget - self._recorder.ledger.spent, room * workers)
        # A repeat joins the last round. No one can tell which that is, if a target may end the run.
        is_last_round = left <= workers or (workers > 1 and self._stops.has_target)
        is_ending = is_over or (is_last_round and not screen.has_queue)
        # Designs that were given, or were cut short, do not rest on old results. They go first while there is room.
        can_wait = screen.has_queue and left > 1 and not is_over and not confirmation.needs_quiet
        repeat = None if can_wait else confirmation.next_trial(is_ending, is_alone)
        if repeat or is_over or confirmation.needs_quiet:
            return repeat
        screen.budget = self._stops.budget
        screen.room = max(left - confirmation.reserve, 1)
        return self._ask(workers) or confirmation.next_trial(is_ending=True, is_alone=is_alone)

    def _take_retry(self, only_repeats: bool) -> Trial | None:
        retries = self._triage.retries
        for trial in retries:
            if trial.original or not only_repeats:
                retries.remove(trial)
                return trial
        return None

    def _ask(self, workers: int) -> Trial | None:
        recorder, screen = self._recorder, self._recorder.screen
        screen.context.hurry = self._pace.hurry(workers)
        asked_at = recorder.time
        trial = screen.ask(recorder.ledger.spent, self._urgent_reason)
        self._pace.proposed(self._tick() - asked_at, workers - len(self._dispatcher.in_flight))
        return trial

    def _start(self, trial: Trial, pool: str) -> None:
        node = None
        # A node that was set aside is tried in the turn of another, so that caps on workers hold.
        if due := self._triage.node_due(trial):
            node, pool = due
        self._dispatcher.start(trial, pool, node, may_wait=self._pace.quick)
        self._bursts.note_start(self._recorder.time, len(self._dispatcher.in_flight))

    # Results

    def _collect_results(self) -> None:
        backend = self._backend
        ended = self._stand_in.cover(backend.wait) if self._stand_in else backend.wait()
        self._dispatcher.record_job_ids()
        for attempt, outcome in ended:
            self._finish(attempt, outcome)
        if backend.warnings:
            self._recorder.warn(backend.warnings)
        self._recorder.flush()  # the next start syncs
        self._triage.require_no_halt()

    def _finish(self, attempt: int, outcome: Outcome) -> None:
        recorder = self._recorder
        job = self._dispatcher.take_back(attempt)
        if self._interrupted and outcome.status in ("failed", "lost"):
            outcome = cancelled()  # the signal that stopped this run may well have killed the simulator too
        outcome = self._triage.as_recorded(job, outcome)
        self._tick()
        if not self._triage.admits(job, outcome):
            return
        found = recorder.finish(attempt, job.trial, outcome)
        self._pace.simulated(outcome.seconds)
        ended = recorder.ledger.simulations[attempt - 1]
        self._dispatcher.note_end(ended)
        if outcome.is_cut_short:
            self._triage.put_back(job)
        elif attempt not in recorder.ledger.in_doubt:
            self._watch_for_burst(outcome)
            self._triage.route(job, outcome, found)
            self._follow_up(job.trial, outcome, has_result=found is not None)
        if not outcome.is_folder_foreign:
            self._folders.note(ended)

    def _watch_for_burst(self, outcome: Outcome) -> None:
        recorder, in_flight = self._recorder, self._dispatcher.in_flight
        usual = 0.0
        if outcome.status == "failed" and self._backend.has_real_clock:
            oldest = min((recorder.ledger.simulations[attempt - 1].started_at for attempt in in_flight), default=None)
            usual = usual_seconds(recorder.ledger) or (0.0 if oldest is None else recorder.time - oldest)
        self._bursts.note(outcome, recorder.time, len(in_flight), usual)

    def _follow_up(self, trial: Trial, outcome: Outcome, has_result: bool) -> None:
        """Act on what the end of an attempt has shown of the other results."""
        recorder = self._recorder
        if has_result:
            self._hooks.on_result()
        self._confirmation.watch_for_clashes(outcome)
        if has_result and trial.original and trial.result:
            self._confirmation.take_result(trial.result)
        self._hooks.refresh_search(False)
        if not has_result:
            return
        recorder.update_verdicts()
        self._last_look.follow_results()
