"""Watching a cluster's nodes from a thread, since a request to a dead head blocks for a minute."""

import contextlib
import socket
import threading

import ray

from swarmdist.backends.clock import awake
from swarmdist.backends.pools import ClusterNode

_PERIOD_SECONDS = 1.0
_LATE_SECONDS = 2.0
_SILENT_SECONDS = 60.0  # for so long Ray's own nodes wait for their head, and their tasks run on
_KNOCK_SECONDS = 0.5


def _living_nodes() -> dict[str, ClusterNode]:
    return {
        node["NodeID"]: ClusterNode(node["Resources"], node.get("Labels", {})) for node in ray.nodes() if node["Alive"]
    }


def _refuses_connections(address: tuple[str, int]) -> bool:
    try:
        socket.create_connection(address, _KNOCK_SECONDS).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


class NodeWatch:
    """Asks the head for its nodes again and again. `nodes` holds those that were alive at its last answer, by id."""

    def __init__(self) -> None:
        context = ray.get_runtime_context()
        host, _, port = context.gcs_address.rpartition(":")
        self._head = (host.strip("[]"), int(port))
        own = next(node for node in ray.nodes() if node["NodeID"] == context.get_node_id())
        self._own_node = (own["NodeManagerAddress"], own["NodeManagerPort"])
        self.nodes = _living_nodes()
        self._asked_at: float | None = None  # of the request that is still open
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep_asking, name="swarmdist-nodes", daemon=True)
        self._thread.start()

    def _keep_asking(self) -> None:
        while not self._done.wait(_PERIOD_SECONDS):
            if self._asked_at is None:
                self._asked_at = awake()
            with contextlib.suppress(Exception):  # whatever the cause, the request stays open
                self.nodes = _living_nodes()
                self._asked_at = None

    def _silence(self) -> float:
        asked_at = self._asked_at  # the other thread may reset it at any moment
        return 0.0 if asked_at is None else awake() - asked_at

    def head_is_stalled(self, knock: bool = False) -> bool:
        """Return whether the head does not answer just now. With `knock`, its port is tried even if none is late."""
        return self._silence() > _LATE_SECONDS or (knock and _refuses_connections(self._head))

    def head_is_lost(self, may_return: bool) -> bool:
        """Return whether to give up a head that has stalled. One that `may_return` can be started again."""
        if self._silence() > _SILENT_SECONDS:
            return True
        # No result can reach this process once its own node has gone too.
        return _refuses_connections(self._head) and (not may_return or _refuses_connections(self._own_node))

    def close(self) -> None:
        self._done.set()
        self._thread.join(_LATE_SECONDS)
