"""Showing the autoscaler the workers that a run lacks."""

import contextlib
import threading
from collections.abc import Callable, Mapping
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources
from ray.autoscaler.v2.utils import is_autoscaler_v2

from swarmdist.backends.pools import ClusterNode, Pool, lay_out, with_cores
from swarmdist.backends.ray.remotes import NODE_LABEL, announce, remote

_ANSWER_SECONDS = 2.0
_MOST_WAITING = 1024  # of one pool. More follow as their nodes join


def _nothing() -> None:
    pass


class Demand:
    """For each worker that is lacking, an empty task waits for a node that is not there yet.

    A request for resources will not do: the second autoscaler drops the whole of one if any part cannot be met. The
    first ignores the labels that keep such a task waiting, so it gets a request too. It can read one since Ray 2.54.
    """

    def __init__(self, options: Callable[[Pool], dict[str, Any]]) -> None:
        self._options, self._waiting, self._shown = options, list[Any](), object()
        self._requested: list[dict[str, float]] = []
        announce([_nothing])
        self._requests = not is_autoscaler_v2() and tuple(map(int, ray.__version__.split(".")[:2])) >= (2, 54)

    def show(self, pools: Mapping[str, Pool], nodes: Mapping[str, ClusterNode]) -> None:
        """A pool without `workers` asks for one."""
        whole = {name: with_cores(pool) for name, pool in pools.items()}
        if (state := (whole, set(nodes))) == self._shown:
            return
        self._shown, slots = state, lay_out(whole, list(nodes.values())).slots
        for task in self._waiting:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.cancel(task)
        self._waiting = []
        for name, pool in whole.items():
            elsewhere: dict[str, Any] = {
                "max_calls": 0,
                "label_selector": {NODE_LABEL: f"!in({','.join(sorted(nodes))})", **pool.labels},
            }
            placeholder = remote(_nothing, **self._options(pool) | elsewhere)
            self._waiting += [
                placeholder.remote() for _ in range(min((pool.workers or 1) - slots[name], _MOST_WAITING))
            ]
        bundles = [pool.needs() for pool in whole.values() for _ in range(pool.workers or 1)]
        if self._requests and bundles != self._requested:
            self._requested = bundles
            asking = threading.Thread(target=request_resources, kwargs={"bundles": bundles}, daemon=True)
            asking.start()
            asking.join(_ANSWER_SECONDS)  # a dead head would never answer
