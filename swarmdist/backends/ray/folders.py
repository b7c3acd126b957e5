"""Work folders on nodes that share no file system with the run folder: bringing them back, and looking into them."""

import logging
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from swarmdist.backends.last_lines import last_lines
from swarmdist.backends.ray import tasks
from swarmdist.backends.ray.bundle import extract
from swarmdist.backends.ray.remotes import remote

_SILENCE_SECONDS = 60.0

log = logging.getLogger("swarmdist")


def last_line(error: Exception) -> str:
    """Of one of Ray's errors, which begin with a traceback."""
    return str(error).strip().rpartition("\n")[2]


def on_node(node: str, function: Any, *arguments: Any, **options: Any) -> Any:
    """Run a chore on one node, taking no core from the simulations."""
    there = NodeAffinitySchedulingStrategy(node, soft=False)
    return remote(function, num_cpus=0, scheduling_strategy=there, **options).remote(*arguments)


@dataclass(slots=True)
class _Transfer:
    stream: Any
    spool: IO[bytes] = field(default_factory=tempfile.TemporaryFile)
    heard: float = field(default_factory=time.monotonic)


class FolderFetcher:
    """Fetches folders a chunk at a time between results, so that a large one holds up nothing."""

    def __init__(self) -> None:
        self._transfers: dict[Path, _Transfer] = {}

    def __bool__(self) -> bool:
        return bool(self._transfers)

    def fetch(self, node: str, source: Path, target: Path) -> None:
        stream = on_node(node, tasks.send_folder, source, _generator_backpressure_num_objects=4)
        self._transfers[target] = _Transfer(stream)

    def unwanted(self, target: Path) -> None:
        """Stop fetching a folder, if it is on its way."""
        if transfer := self._transfers.pop(target, None):
            ray.cancel(transfer.stream)
            transfer.spool.close()

    def poll(self, timeout: float = 0.0) -> None:
        for target, transfer in list(self._transfers.items()):
            try:
                if not ray.wait([transfer.stream], timeout=timeout)[0]:
                    if time.monotonic() - transfer.heard > _SILENCE_SECONDS:
                        raise TimeoutError("its node does not answer")
                    continue
                if (chunk := next(transfer.stream, None)) is not None:
                    transfer.spool.write(ray.get(chunk, timeout=_SILENCE_SECONDS))
                    transfer.heard = time.monotonic()
                    continue
                extract(transfer.spool, target)
            except (ray.exceptions.RayError, OSError) as error:
                log.warning("The files for %s could not be fetched: %s", target, last_line(error))
            self.unwanted(target)


class RemoteLines:
    """The last lines of the attempts whose folders are on their nodes. A node is asked again once it has answered."""

    def __init__(self) -> None:
        self._asked: dict[str, Future[dict[int, str]]] = {}
        self._lines: dict[int, str] = {}

    def latest(self, begun: Mapping[int, tasks.Started]) -> dict[int, str]:
        for node, answer in [pair for pair in self._asked.items() if pair[1].done()]:
            del self._asked[node]
            self._lines |= {} if answer.cancelled() or answer.exception() else answer.result()
        self._lines = {attempt: line for attempt, line in self._lines.items() if attempt in begun}
        for node, work in {own.node: own.private_work for own in begun.values() if own.private_work}.items():
            if node not in self._asked:
                attempts = [attempt for attempt, own in begun.items() if own.node == node]
                self._asked[node] = on_node(node, last_lines, work, attempts).future()
        return self._lines
