"""What must happen before a run may end on its results: a last look at them, a control, and the answer's repeat."""

from collections.abc import Callable, Iterable

from swarmdist.coordinator.confirmation import Confirmation
from swarmdist.coordinator.control import CONTROL, queue_control
from swarmdist.coordinator.jobs import Job
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.stops import Stops
from swarmdist.coordinator.watchers.response import LEAST_DESIGNS

LEAVE_ROOM = (None, "stagnation")  # of the reasons to start no more: those after which a repeat still may
_MOST_PEERS = 5  # controls that a best design which looks odd may get


class LastLook:
    def __init__(
        self, recorder: Recorder, stops: Stops, confirmation: Confirmation, refresh_search: Callable[[bool], bool]
    ) -> None:
        self._recorder = recorder
        self._stops = stops
        self._confirmation = confirmation
        self._refresh_search = refresh_search
        self._has_control = recorder.screen.evaluator.sampling  # a parameter study has its own designs
        self._peers_left = 0 if self._has_control or not confirmation.is_wanted else _MOST_PEERS

    def take(self) -> bool:
        """Judge the results as final. Returns whether that has changed what the search knows."""
        self._recorder.review(final=True, may_clear=False)
        return self._refresh_search(True)

    def finds_more_to_do(self, reason: str) -> bool:
        """Whether a run that would end for some reason should have another turn."""
        if self.take():
            return True
        has_run_dry = reason == "stalled" and self._recorder.ledger.best is not None
        return has_run_dry and self._queue_control(only_beyond=True)

    def follow_results(self) -> None:
        """Look closer at results that have reached the target, that are all the same, or whose best looks odd."""
        recorder = self._recorder
        if self._stops.has_reached_target:
            self.take()
            if self._confirmation.is_wanted and recorder.reviewer.suspicion.wants_peer:
                self._queue_control(only_beyond=True)
        if recorder.reviewer.response.unanswered >= LEAST_DESIGNS and recorder.ledger.best:
            self._queue_control(only_beyond=False)
        if (
            self._peers_left
            and not recorder.screen.is_queued(CONTROL)
            and recorder.reviewer.suspicion.best_awaits_peers
        ):
            self._peers_left -= 1
            queue_control(recorder.screen, recorder.ledger, only_beyond=False)

    def _queue_control(self, only_beyond: bool) -> bool:
        """Have one design simulated far from all others, at most once in a start."""
        if self._has_control:
            return False
        self._has_control = queue_control(self._recorder.screen, self._recorder.ledger, only_beyond)
        return self._has_control

    @property
    def is_control_queued(self) -> bool:
        return self._has_control and self._recorder.screen.is_queued(CONTROL)

    def is_awaited(self, in_flight: Iterable[Job]) -> bool:
        """Whether the answer awaits a repeat or a control, which is under way or may yet be started."""
        if any(job.trial.original or job.trial.proposer == CONTROL for job in in_flight):
            return True
        has_room = self._stops.no_more() in LEAVE_ROOM and self._stops.room(self._recorder.time) >= 1
        return has_room and (self._confirmation.is_owed or self.is_control_queued)
