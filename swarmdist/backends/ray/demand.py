"""Showing the autoscaler the workers that a run lacks."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources
from ray.autoscaler.v2.utils import is_autoscaler_v2

from swarmdist.backends.pools import ClusterNode, Pool, lay_out, with_cores
from swarmdist.backends.ray.remotes import NODE_LABEL, announce, none_of, remote

_ANSWER_SECONDS = 2.0
_MOST_WAITING = 1024  # of one pool. More follow as their nodes join


def _nothing() -> None:
    """The task that stands for a worker that is lacking."""


def _autoscaler_reads_requests() -> bool:
    major, minor = map(int, ray.__version__.split(".")[:2])
    return not is_autoscaler_v2() and (major, minor) >= (2, 54)


class Demand:
    """For each worker that is lacking, an empty task waits for a node that is not there yet.

    A request for resources will not do: the second autoscaler drops the whole of one if any part cannot be met. The
    first ignores the labels that keep such a task waiting, so it gets a request too. It can read one since Ray 2.54.
    """

    def __init__(self, options: Callable[[Pool], dict[str, Any]]) -> None:
        """`options` gives Ray's options for a task of a pool."""
        self._options = options
        self._waiting: list[Any] = []  # references to the empty tasks
        self._shown: tuple[dict[str, Pool], set[str]] | None = None  # the pools and the nodes that they are for
        self._requested: list[dict[str, float]] = []
        announce([_nothing])
        self._sends_requests = _autoscaler_reads_requests()

    def show(self, pools: Mapping[str, Pool], nodes: Mapping[str, ClusterNode]) -> None:
        """Ask for the workers of `pools` that `nodes` cannot hold. A pool without `workers` asks for one."""
        pools = {name: with_cores(pool) for name, pool in pools.items()}
        if self._shown == (pools, set(nodes)):
            return
        self._shown = (pools, set(nodes))
        slots = lay_out(pools, list(nodes.values())).slots
        for task in self._waiting:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.cancel(task)
        self._waiting = []
        for name, pool in pools.items():
            lacking = (pool.workers or 1) - slots[name]
            self._add_waiting_tasks(pool, min(lacking, _MOST_WAITING), nodes)
        if self._sends_requests:
            self._request(pools.values())

    def _add_waiting_tasks(self, pool: Pool, count: int, nodes: Iterable[str]) -> None:
        options = self._options(pool)
        options["max_calls"] = 0
        options["label_selector"] = {NODE_LABEL: none_of(nodes), **pool.labels}
        placeholder = remote(_nothing, **options)
        for _ in range(count):
            self._waiting.append(placeholder.remote())

    def _request(self, pools: Iterable[Pool]) -> None:
        """Ask for the needs of all the pools' workers, those that have a node included."""
        bundles = [pool.needs() for pool in pools for _ in range(pool.workers or 1)]
        if bundles == self._requested:
            return
        self._requested = bundles
        asking = threading.Thread(target=request_resources, kwargs={"bundles": bundles}, daemon=True)
        asking.start()
        asking.join(_ANSWER_SECONDS)  # a dead head would never answer
