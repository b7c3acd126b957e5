"""Worker pools, and how many simulations of each a set of nodes can hold."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from swarmdist.errors import InputError
from swarmdist.validation import Number, OneOrMany, PathText, Positive, Validated, Whole

MAX_WORKERS = 100_000
_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_RESOLUTION = 10_000  # Ray counts resources in these parts of one

Workers = Annotated[Whole, Field(ge=1, le=MAX_WORKERS)]


def _bytes(given: Any) -> float:
    """Return the bytes in a size such as "8 GB"."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]?)(?:i?b)?", str(given).strip().lower())
    size = float(match[1]) * _UNITS[match[2]] if match else 0.0
    if size < 2**20:
        raise InputError(f'expected a size of at least 1 MB, such as "8 GB", not {given!r}.')
    return size


def _gpus(given: Any) -> Any:
    if isinstance(given, float) and given > 1 and not given.is_integer():
        raise InputError(f"Ray cannot give {given} GPUs. Ask for a whole number, or for a fraction of one.")
    return given


class Pool(Validated):
    """A group of like workers. Every need is that of one simulation.

    Args:
        workers: The most simulations in flight, which also caps licence seats. Without it, as many as the nodes hold.
        cpus: Cores. Without it one, or a share of one where `workers` exceeds the cores.
        gpus: Devices.
        memory: Such as "32 GB".
        resources: Custom resources of Ray, such as `{ scratch = 1 }`.
        labels: Labels that a node must have.
        scratch: A folder on each node's own disk, in which work folders are made.
        queue: "slurm", "pbs" or "lsf", to make each simulation a job of its own. It needs `workers`.
        nodes: The nodes of each job. The needs are then those on each of them.
        queue_options: Further options for `sbatch`, `qsub` or `bsub`.
    """

    workers: Workers | None = None
    cpus: Annotated[Number, Field(ge=0.001)] | None = None
    gpus: Annotated[Number, Field(ge=0), BeforeValidator(_gpus)] = 0.0
    memory: Annotated[float, BeforeValidator(_bytes)] | None = None
    resources: Mapping[str, Positive] = {}
    labels: Mapping[str, str] = {}
    scratch: PathText | None = None
    queue: Literal["slurm", "pbs", "lsf"] | None = None
    nodes: Annotated[Whole, Field(ge=1)] = 1
    queue_options: Annotated[tuple[str, ...], OneOrMany] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scratch and not self.scratch.startswith(("/", "$", "~")) and not Path(self.scratch).is_absolute():
            raise InputError('give a full path, such as "/scratch/$USER" or "$TMPDIR".', ("scratch",))
        if self.queue:
            self._check_job()
        elif self.nodes > 1 or self.queue_options:
            key = "nodes" if self.nodes > 1 else "queue_options"
            raise InputError('this needs each simulation to be a job of its own. Add queue = "slurm".', (key,))
        return self

    def _check_job(self) -> None:
        for key in ("resources", "labels"):
            if getattr(self, key):
                raise InputError("these are Ray's. Ask the scheduler under 'queue_options'.", (key,))
        for key in ("cpus", "gpus"):
            if (getattr(self, key) or 0) % 1:
                raise InputError("a job takes a whole number of them.", (key,))
        if self.scratch and self.nodes > 1:
            raise InputError("the ranks on other nodes would not see the work folder there. Drop it.", ("scratch",))

    @property
    def threads(self) -> int:
        """The whole cores of one simulation."""
        return max(1, math.floor(self.cpus or 1))

    def fits(self, node: "ClusterNode") -> bool:
        """Return whether an empty node could hold one simulation, if need be on a share of a core."""
        needs = self.needs(1 / _RESOLUTION)
        return _has_labels(node, self) and all(node.resources.get(name, 0) >= amount for name, amount in needs.items())

    def needs(self, share: float = 1.0) -> dict[str, float]:
        """Return what one simulation takes, by Ray's names. It takes `share` of a core unless `cpus` is given."""
        needs = {"CPU": self.cpus or share, "GPU": self.gpus, "memory": self.memory, **self.resources}
        return {name: amount for name, amount in needs.items() if amount}


@dataclass(frozen=True, slots=True)
class ClusterNode:
    """What a node offers."""

    resources: Mapping[str, float]
    labels: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Allocation:
    """The slots that each pool gets, and the cores given to a simulation whose pool states none."""

    slots: dict[str, int]
    share: float


def _has_labels(node: ClusterNode, pool: Pool) -> bool:
    return pool.labels.items() <= node.labels.items()


def _has_room(free: Mapping[str, float], needs: Mapping[str, float]) -> bool:
    return all(free.get(name, 0.0) >= amount - 1e-9 for name, amount in needs.items())


def _pack(pools: Mapping[str, Pool], nodes: Sequence[ClusterNode], share: float) -> Allocation:
    """Deal slots to the pools in turn, so that pools that compete for the same nodes all get some."""
    free_by_node = [dict(node.resources) for node in nodes]
    # For each pool that may still grow: what is free on each node that it may still use. Pools share these dicts.
    hosts = {
        name: [free for free, node in zip(free_by_node, nodes, strict=True) if _has_labels(node, pool)]
        for name, pool in pools.items()
    }
    needs = {name: pool.needs(share) for name, pool in pools.items()}
    slots = dict.fromkeys(pools, 0)
    while hosts:
        for name in sorted(hosts, key=lambda name: len(hosts[name])):  # the pool with the least choice goes first
            candidates = hosts[name]
            while candidates and not _has_room(candidates[-1], needs[name]):
                candidates.pop()
            if not candidates or slots[name] == pools[name].workers:
                del hosts[name]
                continue
            for resource, amount in needs[name].items():
                candidates[-1][resource] -= amount
            slots[name] += 1
    return Allocation(slots, share)


def lay_out(pools: Mapping[str, Pool], nodes: Sequence[ClusterNode]) -> Allocation:
    """Fit pools onto nodes, splitting cores no further than it takes to seat the workers asked for."""
    flexible = [name for name, pool in pools.items() if pool.workers and pool.cpus is None]
    if not flexible:
        return _pack(pools, nodes, 1.0)
    # A pool with no cap would swallow every new share, so it keeps whole cores.
    pools = {name: pool if name in flexible else with_cores(pool) for name, pool in pools.items()}

    def split(parts: int) -> Allocation:
        share = (_RESOLUTION // parts) / _RESOLUTION
        return _pack(pools, nodes, share)

    # Bisect for the fewest parts of a core that seat as many workers as the finest split does.
    most = split(_RESOLUTION).slots
    low = 1
    high = _RESOLUTION
    while low < high:
        middle = (low + high) // 2
        slots = split(middle).slots
        if all(slots[name] >= most[name] for name in flexible):
            high = middle
        else:
            low = middle + 1
    return split(low)


def with_cores(pool: Pool) -> Pool:
    """Return the pool with a whole core for each simulation, unless it states `cpus`."""
    return pool if pool.cpus else pool.model_copy(update={"cpus": 1.0})


def explain_unserved(name: str, pool: Pool, nodes: Sequence[ClusterNode]) -> str:
    """Return why a pool has no slot."""
    matching = [node for node in nodes if _has_labels(node, pool)]
    if not matching:
        return f"pool '{name}' needs the labels {dict(pool.labels)}, which no node has"
    for resource, amount in pool.needs().items():
        most = max(node.resources.get(resource, 0.0) for node in matching)
        if most >= amount:
            continue
        unit = resource
        if resource == "memory":
            unit = "GB of memory"
            amount /= _UNITS["g"]
            most /= _UNITS["g"]
        return f"pool '{name}' needs {amount:g} {unit} per simulation, and no node has over {most:.3g}"
    return f"pool '{name}' finds no node with all that it needs left free by the other pools"
