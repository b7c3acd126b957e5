"""What follows from the end of an attempt: a result, a retry, a failure of its design, or the end of the run."""

from collections import deque
from typing import NamedTuple

from swarmdist.backends import disk
from swarmdist.backends.base import Backend
from swarmdist.coordinator.confirmation import Confirmation
from swarmdist.coordinator.faults.bad_nodes import BadNodes, Failure
from swarmdist.coordinator.faults.outages import Outages
from swarmdist.coordinator.faults.retries import MOST_CUTS, may_retry
from swarmdist.coordinator.jobs import GIVEN_UP, Job, Trial
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.stops import Stops
from swarmdist.errors import InputError
from swarmdist.problem.evaluator import Partial
from swarmdist.problem.simulator import Outcome


class _DiskFault(NamedTuple):
    cause: str
    last_attempt: int  # the latest that had been started when the fault was seen


class Triage:
    """The screen hears of a failure only once that is the design's own, and not its node's or its disk's."""

    def __init__(
        self, recorder: Recorder, backend: Backend, stops: Stops, outages: Outages, confirmation: Confirmation
    ) -> None:
        self.retries: deque[Trial] = deque()  # to be started before any new trial
        self._recorder = recorder
        self._backend = backend
        self._stops = stops
        self._outages = outages
        self._confirmation = confirmation
        self._bad_nodes = BadNodes(backend)
        self._disk_faults: dict[str | None, _DiskFault] = {}  # the latest of each node
        self._halt: str | None = None  # the message with which the run must end

    def require_no_halt(self) -> None:
        """Raise `InputError` if an attempt has shown that the run cannot go on."""
        if self._halt:
            raise InputError(self._halt)

    def admits(self, job: Job, outcome: Outcome) -> bool:
        """Whether an outcome is to be believed. One that a disk fault may have touched is recorded here, as lost."""
        self._halt = self._halt or outcome.halt
        if outcome.disk_fault:
            self._disk_faults[outcome.node_id] = _DiskFault(outcome.disk_fault, len(self._recorder.ledger.simulations))
        fault = self._disk_faults.get(outcome.node_id)
        if fault is None or job.id > fault.last_attempt or outcome.status == "cancelled":
            return True
        self._void(job, disk.spoilt(fault.cause, outcome))
        return False

    def _void(self, job: Job, outcome: Outcome) -> None:
        """Lose an attempt that ran while its disk failed. Its design is tried on another node, or in the next start."""
        work = self._backend.work
        is_shared_disk = bool(work and disk.fault_of(work.parent))
        self._backend.settle(job.id, "delete")  # the journal may need the room
        self._recorder.excused.append(job.id)
        self._recorder.finish(job.id, job.trial, outcome)
        if self._halt:
            return
        if not is_shared_disk and self._bad_nodes.condemn(job, outcome):
            return
        if outcome.node and not is_shared_disk:
            where = f"node {outcome.node}"
        else:
            where = str(work.parent) if work else "the disk"
        self._halt = (
            f"{where}: simulation {job.id} could not write its files ({outcome.disk_fault}). No result that this "
            "may have touched was kept. Make room, then run the same command again to resume."
        )

    def put_back(self, job: Job) -> None:
        """Have the trial of an attempt that was cut short go first, with all its retries left."""
        job.trial.attempts -= 1
        job.trial.cuts += 1
        self.retries.appendleft(job.trial)

    def as_recorded(self, job: Job, outcome: Outcome) -> Outcome:
        """An outcome, in view of what only the run knows of its attempt."""
        if job.id in self._recorder.ledger.given_up and outcome.status != "ok" and not outcome.halt:
            return Outcome("cancelled", cause=GIVEN_UP, log=outcome.log, seconds=outcome.seconds, node=outcome.node)
        if outcome.status == "lost" and job.trial.cuts >= MOST_CUTS:
            outcome.is_cut_short = False
        return outcome

    def route(self, job: Job, outcome: Outcome, found: Partial | None) -> None:
        """Pass on an attempt that has been recorded. `found` is what its outputs show, or None for a failure."""
        self._bad_nodes.note(job, outcome)
        self._act_on_verdicts()
        if found is None:
            return
        if not found.lacks:  # which does not show that the simulator can give all its outputs
            self._stops.count(outcome)
        if not job.trial.original:
            self._recorder.screen.tell(job.trial, found, outcome.outputs)
            self._outages.note(job.trial, None)

    def node_due(self, trial: Trial) -> tuple[str, str] | None:
        """A node that was set aside and is to prove itself on this trial, with a pool that it serves."""
        return None if trial.tried_elsewhere else self._bad_nodes.due()

    def review_nodes(self, is_idle: bool) -> bool:
        """Follow the nodes that are left. Returns whether that has decided any failure."""
        self._bad_nodes.review(is_idle)
        return self._act_on_verdicts()

    def close(self) -> None:
        """Have a continued run try again what has failed only on nodes that never worked."""
        self._recorder.excused += self._bad_nodes.unjudged()

    def _act_on_verdicts(self) -> bool:
        """Act on the failures that have been put down to a design or to a node. Returns whether there were any."""
        verdicts = self._bad_nodes.take_verdicts()
        if verdicts is None:
            return False
        self._recorder.excused += verdicts.excused
        self._recorder.warn(verdicts.notices)
        self.retries.extendleft(reversed(verdicts.retries))
        for failure in verdicts.confirmed:
            self._retry_or_give_up(failure)
        return True

    def _retry_or_give_up(self, failure: Failure) -> None:
        trial, outcome = failure.job.trial, failure.outcome
        self._stops.count(outcome)
        ledger = self._recorder.ledger
        if may_retry(self._backend.simulator, ledger, ledger.simulations[failure.job.id - 1], trial.attempts):
            self.retries.append(trial)
            return
        if trial.original:
            self._confirmation.take_failure(trial)
            return
        self._recorder.screen.tell(trial, None)
        if not outcome.declined and outcome.status != "cancelled" and failure.job.id not in ledger.suspects:
            self._outages.note(trial, outcome.cause or "")
