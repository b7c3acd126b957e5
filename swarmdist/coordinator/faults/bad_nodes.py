"""Telling a failing node from a failing region, by trying its designs elsewhere.

With several nodes, a failure is held back from the algorithm until its node has worked again or has been judged.
"""

from collections import deque
from dataclasses import dataclass, field

from swarmdist.backends.base import Backend
from swarmdist.coordinator.jobs import Job, Trial
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.simulator import Outcome, kind_of

# The failures in a row that make a node suspect. Each acquittal doubles the first two.
_UNPROVEN_STREAK = 3  # if it has never worked
_PROVEN_STREAK = 5
_LONGEST_STREAK = 12
_FIRST_REST = 8  # results from elsewhere before a bad node gets one more attempt; it doubles each time


@dataclass(slots=True)
class Failure:
    job: Job
    outcome: Outcome


@dataclass(slots=True)
class Verdicts:
    """What has been decided about some failures, for the loop to act on."""

    retries: deque[Trial] = field(default_factory=deque)  # to be tried elsewhere
    excused: list[int] = field(default_factory=list)  # attempts whose failure says nothing of their design
    confirmed: list[Failure] = field(default_factory=list)  # failures that are the design's own
    notices: list[Diagnostic] = field(default_factory=list)


@dataclass(slots=True)
class _Node:
    """What is known of one node."""

    id: str
    held: list[Failure] = field(default_factory=list)  # its failures since it last worked, not yet judged
    has_worked: bool = False
    acquittals: int = 0
    probe: Failure | None = None  # of its failures, the one that is being tried elsewhere
    rest: int = 0  # once it is set aside: the results between two attempts on it
    due: int | None = None  # the count of results at which the next is made; None while one is in flight
    pool: str = ""  # one that it serves

    @property
    def is_suspect(self) -> bool:
        streak = _PROVEN_STREAK if self.has_worked else _UNPROVEN_STREAK
        return len(self.held) >= min(streak * 2**self.acquittals, _LONGEST_STREAK)

    def first_untried(self) -> Failure | None:
        """The first held failure whose design has not been tried on another node."""
        for failure in self.held:
            if not failure.job.trial.tried_elsewhere:
                return failure
        return None


class BadNodes:
    """A suspect node's design is tried elsewhere, as a probe.

    If it works there, the node is set aside and its failures are excused. If it fails alike, the node is acquitted.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._nodes: dict[str, _Node] = {}
        self._results = 0  # attempts that have worked, on any node
        self._verdicts = Verdicts()

    def take_verdicts(self) -> Verdicts | None:
        """What has been decided since the last call. None if no failure has been."""
        verdicts = self._verdicts
        if not (verdicts.confirmed or verdicts.retries or verdicts.excused):
            return None
        self._verdicts = Verdicts()
        return verdicts

    def note(self, job: Job, outcome: Outcome) -> None:
        """Take in how an attempt ended. A failure comes back among the verdicts, as a retry or as confirmed."""
        node = self._node(outcome.node_id) if outcome.node_id else None
        accused = self._probed_by(job.trial)
        if outcome.status == "ok":
            self._note_success(node, accused)
        else:
            self._note_failure(Failure(job, outcome), node, accused)
        self.review(is_idle=False)

    def _node(self, node_id: str) -> _Node:
        if node_id not in self._nodes:
            self._nodes[node_id] = _Node(node_id)
        return self._nodes[node_id]

    def _probed_by(self, trial: Trial) -> _Node | None:
        """The node on which this trial failed, if it is that node's probe."""
        for node in self._nodes.values():
            if node.probe and node.probe.job.trial is trial:
                return node
        return None

    def _note_success(self, node: _Node | None, accused: _Node | None) -> None:
        self._results += 1
        if node:
            node.has_worked = True
            node.rest = 0
            self._confirm_held(node)
        if accused:
            self._probe_worked(accused)

    def _note_failure(self, failure: Failure, node: _Node | None, accused: _Node | None) -> None:
        if accused:
            self._probe_failed(accused, failure)
        if node and node.rest:  # it was set aside, and is no better yet
            self._excuse(failure)
            if node.due is None:
                node.due = self._results + node.rest
            return
        has_failed_on_both = accused is not None and failure.job.trial.tried_elsewhere and not accused.held
        if node and len(self._backend.nodes()) > 1 and not _is_plain(failure) and not has_failed_on_both:
            node.held.append(failure)
        else:
            self._verdicts.confirmed.append(failure)

    def _probe_worked(self, node: _Node) -> None:
        """Set a node aside, since a design that failed on it works elsewhere. It is spared if it has worked since."""
        probe = node.probe
        assert probe
        node.probe = None
        if not node.held:
            return
        node.rest = _FIRST_REST
        node.due = self._results + _FIRST_REST
        node.pool = probe.job.pool
        self._verdicts.excused.append(probe.job.id)
        text = (
            f"Node {probe.outcome.node} ({node.id[:8]}) was set aside: it keeps failing, also on designs that work "
            f"elsewhere ({probe.outcome.cause}). It is tried again now and then. Mend it, or take it out."
        )
        self._verdicts.notices.append(Diagnostic(Topic.NODE, text, node.id))
        for failure in node.held:
            self._excuse(failure)
        node.held = []

    def _probe_failed(self, node: _Node, again: Failure) -> None:
        """Acquit a node if its design has failed alike elsewhere, or if it has no other design to probe with."""
        probe = node.probe
        assert probe
        node.probe = None
        if kind_of(again.outcome.cause) == kind_of(probe.outcome.cause) or not node.first_untried():
            node.acquittals += 1
            self._confirm_held(node)

    def condemn(self, job: Job, outcome: Outcome) -> bool:
        """Set a node aside whose disk has failed, and try its design elsewhere. Returns whether another is left."""
        node_id = outcome.node_id or ""
        if not self._has_others(node_id, set(self._backend.nodes())):
            return False
        node = self._node(node_id)
        node.rest = node.rest or _FIRST_REST
        node.due = self._results + node.rest
        node.pool = job.pool
        text = f"Node {outcome.node} ({node_id[:8]}) was set aside: {outcome.cause}. Make room on it."
        self._verdicts.notices.append(Diagnostic(Topic.NODE, text, node_id))
        job.trial.attempts -= 1
        self._verdicts.retries.append(job.trial)
        self.review(is_idle=False)
        return True

    def _confirm_held(self, node: _Node) -> None:
        self._verdicts.confirmed.extend(node.held)
        node.held = []

    def _excuse(self, failure: Failure) -> None:
        failure.job.trial.attempts -= 1
        self._verdicts.excused.append(failure.job.id)
        self._verdicts.retries.append(failure.job.trial)

    def review(self, is_idle: bool) -> None:
        """Probe the suspects, and keep work off them meanwhile, as long as that leaves a node to work on.

        If the run `is_idle`, nothing else will decide the failures that are held.
        """
        if not self._nodes:
            return
        alive = set(self._backend.nodes())
        for node in self._nodes.values():
            if node.held and not node.probe:
                self._review_held(node, alive, is_idle)
        if alive and alive <= self._avoided():
            for node in self._nodes.values():
                node.rest = 0
        avoided = self._avoided()
        self._backend.avoid(avoided if alive - avoided else ())

    def _review_held(self, node: _Node, alive: set[str], is_idle: bool) -> None:
        """Send a node's probe, or confirm its failures, or leave them to its next result."""
        has_no_next_result = is_idle or node.id not in alive
        if not (node.is_suspect or has_no_next_result):
            return
        probe = node.first_untried()
        if probe and self._has_others(node.id, alive) and (node.is_suspect or not node.has_worked):
            node.held.remove(probe)
            node.probe = probe
            probe.job.trial.tried_elsewhere = True
            probe.job.trial.attempts -= 1
            self._verdicts.retries.appendleft(probe.job.trial)
        elif has_no_next_result or len(node.held) >= _LONGEST_STREAK:
            self._confirm_held(node)

    def _avoided(self) -> set[str]:
        return {node.id for node in self._nodes.values() if node.rest or node.probe}

    def _has_others(self, node_id: str, alive: set[str]) -> bool:
        """Whether any node but this one can be given work."""
        return bool(alive - self._avoided() - {node_id})

    def due(self) -> tuple[str, str] | None:
        """A node that was set aside and is to get the next attempt, and a pool that it serves."""
        for node in self._nodes.values():
            if node.rest and node.due is not None and self._results >= node.due and node.id in self._backend.nodes():
                node.rest *= 2
                node.due = None
                return node.id, node.pool
        return None

    def unjudged(self) -> list[int]:
        """The failed attempts of nodes that have never worked, while others have. A continued run makes them again."""
        if not self._results:
            return []
        attempts = []
        for node in self._nodes.values():
            if node.has_worked:
                continue
            attempts += [failure.job.id for failure in node.held]
            if node.probe:
                attempts.append(node.probe.job.id)
        return attempts


def _is_plain(failure: Failure) -> bool:
    """Whether a failure is clearly the simulator's own, or is a first loss, which is retried anyway."""
    outcome = failure.outcome
    return outcome.declined or outcome.misused or (outcome.status == "lost" and failure.job.trial.attempts == 1)
