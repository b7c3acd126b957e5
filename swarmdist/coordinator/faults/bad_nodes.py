"""Telling a failing node from a failing region, by trying its designs elsewhere.

With several nodes, a failure is held back from the algorithm until its node has worked again or has been judged.
"""

from collections import deque
from dataclasses import dataclass, field

from swarmdist.backends.base import Backend
from swarmdist.coordinator.jobs import Job, Trial
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.simulator import Outcome, kind_of

_UNPROVEN_STREAK, _PROVEN_STREAK, _LONGEST_STREAK = 3, 5, 12  # failures in a row that make a node suspect
_FIRST_REST = 8  # results from elsewhere before a bad node gets one more attempt; it doubles each time


@dataclass(slots=True)
class Failure:
    job: Job
    outcome: Outcome


@dataclass(slots=True)
class _Standing:
    held: list[Failure] = field(default_factory=list)
    worked: bool = False
    acquittals: int = 0
    probe: Failure | None = None  # of its failures, the one that is being tried elsewhere
    rest: int = 0  # once it is set aside: the results between two attempts on it
    due: int | None = None  # the count of results at which the next is made; None while one is in flight
    pool: str = ""

    @property
    def suspect(self) -> bool:
        streak = (_PROVEN_STREAK if self.worked else _UNPROVEN_STREAK) << self.acquittals
        return len(self.held) >= min(streak, _LONGEST_STREAK)


class BadNodes:
    """The loop takes its verdicts from `retries`, `excused`, `confirmed` and `notices`."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._nodes: dict[str, _Standing] = {}
        self._results = 0
        self.retries: deque[Trial] = deque()  # to be tried elsewhere
        self.excused: list[int] = []  # attempts whose failure says nothing of their design
        self.confirmed: deque[Failure] = deque()  # failures that are the design's own
        self.notices: list[Diagnostic] = []

    def note(self, job: Job, outcome: Outcome) -> None:
        """Take in how an attempt ended. A failure comes back through `retries` or `confirmed`."""
        failure = None if outcome.status == "ok" else Failure(job, outcome)
        self._results += not failure
        node = self._nodes.setdefault(outcome.node_id, _Standing()) if outcome.node_id else None
        accused = next(
            ((name, n) for name, n in self._nodes.items() if n.probe and n.probe.job.trial is job.trial), None
        )
        if node and not failure:
            node.worked, node.rest = True, 0
            self._release(node)
        if accused:
            self._judge(*accused, failure)
        if failure and node and node.rest:
            self._excuse(failure)
            node.due = self._results + node.rest if node.due is None else node.due
        elif failure and node and len(self._backend.nodes()) > 1 and not self._is_plain(failure):
            same = accused and failure.job.trial.tried_elsewhere and not accused[1].held
            (self.confirmed if same else node.held).append(failure)
        elif failure:
            self.confirmed.append(failure)
        if self._nodes:
            self._review()

    def condemn(self, job: Job, outcome: Outcome) -> bool:
        """Set a node aside whose disk has failed, and try its design elsewhere. Returns whether another is left."""
        name = outcome.node_id or ""
        if not set(self._backend.nodes()) - self._avoided() - {name}:
            return False
        node = self._nodes.setdefault(name, _Standing())
        node.rest, node.pool = node.rest or _FIRST_REST, job.pool
        node.due = self._results + node.rest
        text = f"Node {outcome.node} ({name[:8]}) was set aside: {outcome.cause}. Make room on it."
        self.notices.append(Diagnostic(Topic.NODE, text, name))
        job.trial.attempts -= 1
        self.retries.append(job.trial)
        self._review()
        return True

    @staticmethod
    def _is_plain(failure: Failure) -> bool:
        """Whether it is clearly the simulator's own, or a first loss, which is retried anyway."""
        outcome = failure.outcome
        return outcome.declined or outcome.misused or (outcome.status == "lost" and failure.job.trial.attempts == 1)

    def _release(self, node: _Standing) -> None:
        self.confirmed.extend(node.held)
        node.held = []

    def _excuse(self, failure: Failure) -> None:
        failure.job.trial.attempts -= 1
        self.excused.append(failure.job.id)
        self.retries.append(failure.job.trial)

    def _judge(self, name: str, node: _Standing, again: Failure | None) -> None:
        """One of a node's failed designs has been tried elsewhere."""
        probe, node.probe = node.probe, None
        assert probe
        if again is None and node.held:
            node.rest, node.due, node.pool = _FIRST_REST, self._results + _FIRST_REST, probe.job.pool
            self.excused.append(probe.job.id)
            text = (
                f"Node {probe.outcome.node} ({name[:8]}) was set aside: it keeps failing, also on designs that work "
                f"elsewhere ({probe.outcome.cause}). It is tried again now and then. Mend it, or take it out."
            )
            self.notices.append(Diagnostic(Topic.NODE, text, name))
            for failure in node.held:
                self._excuse(failure)
            node.held = []
        elif again and (kind_of(again.outcome.cause) == kind_of(probe.outcome.cause) or not self._untried(node)):
            node.acquittals += 1
            self._release(node)

    @staticmethod
    def _untried(node: _Standing) -> Failure | None:
        return next((failure for failure in node.held if not failure.job.trial.tried_elsewhere), None)

    def _review(self, idle: bool = False) -> None:
        """Put suspects on trial, and keep work off them meanwhile, as long as that leaves a node to work on."""
        alive = set(self._backend.nodes())
        for name, node in self._nodes.items():
            others = alive - self._avoided() - {name}
            if node.held and not node.probe and (node.suspect or idle or name not in alive):
                if others and (node.suspect or not node.worked) and (probe := self._untried(node)):
                    node.held.remove(probe)
                    node.probe, probe.job.trial.tried_elsewhere = probe, True
                    probe.job.trial.attempts -= 1
                    self.retries.appendleft(probe.job.trial)
                elif idle or name not in alive or len(node.held) >= _LONGEST_STREAK:
                    self._release(node)
        if alive and alive <= self._avoided():
            for node in self._nodes.values():
                node.rest = 0
        self._backend.avoid(self._avoided() if alive - self._avoided() else ())

    def _avoided(self) -> set[str]:
        return {name for name, node in self._nodes.items() if node.rest or node.probe}

    def settle(self, idle: bool) -> None:
        """Follow the nodes that are left. If the run is `idle`, nothing else will decide the failures that are held."""
        if self._nodes:
            self._review(idle)

    def due(self) -> tuple[str, str] | None:
        """A node that was set aside and is to get the next attempt, and a pool that it serves."""
        for name, node in self._nodes.items():
            if node.rest and node.due is not None and self._results >= node.due and name in self._backend.nodes():
                node.rest, node.due = 2 * node.rest, None
                return name, node.pool
        return None

    def unjudged(self) -> list[int]:
        """The failed attempts of nodes that have never worked, while others have. A continued run makes them again."""
        nodes = [node for node in self._nodes.values() if not node.worked] if self._results else []
        return [failure.job.id for node in nodes for failure in (*node.held, *filter(None, [node.probe]))]
