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


class NodeWatch:
    """`nodes` holds those that were alive at the head's last answer."""

    def __init__(self) -> None:
        host, _, port = ray.get_runtime_context().gcs_address.rpartition(":")
        self._head = host.strip("[]"), int(port)
        self.nodes = self._ask()
        self._asked = 0.0  # when the request that is still open was made
        self._doubted = 0.0  # when it was first seen to be late. This process may itself have been stopped meanwhile.
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._repeat, name="swarmdist-nodes", daemon=True)
        self._thread.start()

    @staticmethod
    def _ask() -> dict[str, ClusterNode]:
        return {n["NodeID"]: ClusterNode(n["Resources"], n.get("Labels", {})) for n in ray.nodes() if n["Alive"]}

    def _repeat(self) -> None:
        while not self._done.wait(_PERIOD_SECONDS):
            self._asked = self._asked or time.monotonic()
            with contextlib.suppress(Exception):  # whatever the cause, the request stays open
                self.nodes = self._ask()
                self._asked = self._doubted = 0.0

    def head_is_lost(self, knock: bool = False) -> bool:
        """With `knock`, its port is tried even if no answer is late."""
        late = bool(self._asked) and time.monotonic() - self._asked > _LATE_SECONDS
        self._doubted = (self._doubted or time.monotonic()) if late else 0.0
        try:
            if late or knock:
                socket.create_connection(self._head, _KNOCK_SECONDS).close()
        except OSError as error:
            if isinstance(error, ConnectionRefusedError):
                return True
        return late and time.monotonic() - self._doubted > _SILENT_SECONDS

    def close(self) -> None:
        self._done.set()
        self._thread.join(_LATE_SECONDS)
