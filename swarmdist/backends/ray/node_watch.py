"""Watching a cluster's nodes from a thread, since a request to a dead head blocks for a minute."""

import contextlib
import socket
import threading
import time

import ray

from swarmdist.backends.pools import ClusterNode

_PERIOD_SECONDS = 1.0
_LATE_SECONDS = 2.0  # after which the head's port is tried
_SILENT_SECONDS = 15.0  # a head that takes connections, but has not answered for so long, is given up too
_KNOCK_SECONDS = 0.5


def _living_nodes() -> dict[str, ClusterNode]:
    return {
        node["NodeID"]: ClusterNode(node["Resources"], node.get("Labels", {})) for node in ray.nodes() if node["Alive"]
    }


class NodeWatch:
    """Asks the head for its nodes again and again. `nodes` holds those that were alive at its last answer, by id."""

    def __init__(self) -> None:
        host, _, port = ray.get_runtime_context().gcs_address.rpartition(":")
        self._head = (host.strip("[]"), int(port))
        self.nodes = _living_nodes()
        self._asked_at: float | None = None  # of the request that is still open
        # When that was first seen to be late. Silence counts from then: this process may itself have been stopped.
        self._late_since: float | None = None
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep_asking, name="swarmdist-nodes", daemon=True)
        self._thread.start()

    def _keep_asking(self) -> None:
        while not self._done.wait(_PERIOD_SECONDS):
            if self._asked_at is None:
                self._asked_at = time.monotonic()
            with contextlib.suppress(Exception):  # whatever the cause, the request stays open
                self.nodes = _living_nodes()
                self._asked_at = None
                self._late_since = None

    def head_is_lost(self, knock: bool = False) -> bool:
        """Return whether the head is dead or silent. With `knock`, its port is tried even if no answer is late."""
        asked_at = self._asked_at  # the other thread may reset both times at any moment
        if asked_at is None or time.monotonic() - asked_at <= _LATE_SECONDS:
            self._late_since = None
            return knock and self._refuses_connections()
        late_since = self._late_since or time.monotonic()
        self._late_since = late_since
        return self._refuses_connections() or time.monotonic() - late_since > _SILENT_SECONDS

    def _refuses_connections(self) -> bool:
        try:
            socket.create_connection(self._head, _KNOCK_SECONDS).close()
        except OSError as error:
            return isinstance(error, ConnectionRefusedError)
        return False

    def close(self) -> None:
        self._done.set()
        self._thread.join(_LATE_SECONDS)
