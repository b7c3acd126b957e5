"""Where each pool's tasks may run: its slots on the nodes, and the options that tell Ray so."""

import math
from collections.abc import Mapping
from typing import Any

from swarmdist.backends.pools import ClusterNode, Pool, lay_out
from swarmdist.backends.ray import tasks
from swarmdist.backends.ray.remotes import NODE_LABEL, none_of, remote


class Placement:
    """A run's pools, fitted onto nodes. After a change to `pools` or `avoided`, call `update`."""

    def __init__(self, pools: Mapping[str, Pool], is_cluster: bool, in_process: bool) -> None:
        """`in_process` says that the simulator runs inside the worker."""
        self.pools = pools
        self.avoided: frozenset[str] = frozenset()  # the nodes that get no work
        self.serving: list[str] = []  # the nodes that could serve a pool, avoided or not
        self.slots = dict.fromkeys(pools, 0)
        self.tasks: dict[str, Any] = {}  # by pool: `simulate` as a Ray task
        self.brief_tasks: dict[str, Any] = {}  # the same for `simulate_briefly`
        self._share = 1.0  # of a core, for a simulation whose pool states `workers` and no `cpus`
        self._is_cluster = is_cluster
        self._in_process = in_process

    def resize(self, pools: Mapping[str, Pool]) -> None:
        """Take each pool's number of workers from `pools`, where it has one. Its other needs stay."""
        self.pools = {
            name: pool.model_copy(update={"workers": pools[name].workers or pool.workers})
            for name, pool in self.pools.items()
        }

    def update(self, nodes: Mapping[str, ClusterNode]) -> None:
        """Fit the pools onto these nodes. Raises `ValueError` if Ray refuses a pool's needs."""
        self.serving = [name for name, node in nodes.items() if any(pool.fits(node) for pool in self.pools.values())]
        usable = [node for name, node in nodes.items() if name not in self.avoided]
        if not self._is_cluster:  # an embedded Ray's cores were fixed at its start, so only the pools' workers count
            usable = [ClusterNode({**node.resources, "CPU": math.inf}, node.labels) for node in usable]
        allocation = lay_out(self.pools, usable)
        self.slots = allocation.slots
        self._share = allocation.share
        for name, pool in self.pools.items():
            options = self.options(pool)
            self.tasks[name] = remote(tasks.simulate, **options, enable_task_events=True)
            self.brief_tasks[name] = remote(tasks.simulate_briefly, **options, enable_task_events=False)

    def task_on(self, node: str, pool: str) -> Any:
        """Return `simulate` as a Ray task for one node, even if that is avoided."""
        return remote(tasks.simulate, **self.options(self.pools[pool], node))

    def options(self, pool: Pool, node: str | None = None) -> dict[str, Any]:
        """Return Ray's options for one simulation of a pool, on any node that is not avoided or on the one given."""
        selector = {}
        if node:
            selector[NODE_LABEL] = node
        elif self.avoided:
            selector[NODE_LABEL] = none_of(self.avoided)
        selector.update(pool.labels)
        needs_new_process = pool.gpus and self._in_process  # CUDA keeps the device that it first saw
        return {
            "num_cpus": self._cpus(pool),
            "num_gpus": pool.gpus,
            "memory": int(pool.memory) if pool.memory else None,
            "resources": dict(pool.resources),
            "label_selector": selector or None,
            "max_calls": 1 if needs_new_process else 0,
        }

    def _cpus(self, pool: Pool) -> float:
        if not self._is_cluster:
            return 0
        if pool.cpus:
            return pool.cpus
        return self._share if pool.workers else 1
