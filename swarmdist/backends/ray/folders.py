"""Work folders on nodes that share no file system with the run folder: bringing them back, and looking into them."""

import collections
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from swarmdist.backends.base import Fate
from swarmdist.backends.last_lines import last_lines
from swarmdist.backends.ray import tasks
from swarmdist.backends.ray.remotes import remote
from swarmdist.backends.ray.transfer import unpack
from swarmdist.diagnostics import Diagnostic, Topic

_SILENCE_SECONDS = 60.0


def last_line(error: Exception) -> str:
    """Of one of Ray's errors, which begin with a traceback."""
    return str(error).strip().rpartition("\n")[2]


def on_node(node: str, function: Any, *arguments: Any, **options: Any) -> Any:
    """Run a chore on one node, taking no core from the simulations."""
    there = NodeAffinitySchedulingStrategy(node, soft=False)
    return remote(function, num_cpus=0, scheduling_strategy=there, **options).remote(*arguments)


@dataclass(slots=True)
class RemoteFolder:
    """An attempt's folder that is to stay, while its only copy is on its node."""

    node: str
    host: str
    source: Path
    target: Path
    fate: Fate
    failure: str | None = None  # why it could not be fetched
    stream: Any = None
    heard: float = field(default_factory=time.monotonic)

    @property
    def draft(self) -> Path:
        return self.target.with_name(f".swarmdist-{self.target.name}")


class FolderFetcher:
    """Fetches folders a chunk at a time between results, so that a large one holds up nothing.

    A node's copy is deleted only once ours is whole.
    """

    def __init__(self, on_arrival: Callable[[int, Fate], None]) -> None:
        self._on_arrival = on_arrival
        self.folders: dict[int, RemoteFolder] = {}  # by attempt: those on their way, and those that failed

    def __bool__(self) -> bool:
        """Whether any is on its way."""
        return any(folder.stream for folder in self.folders.values())

    def fetch(self, attempt: int, folder: RemoteFolder) -> None:
        self.folders[attempt] = folder
        if not folder.failure:
            folder.stream = on_node(
                folder.node, tasks.send_folder, folder.source, _generator_backpressure_num_objects=4
            )

    def drop(self, attempt: int) -> RemoteFolder | None:
        """Forget a folder that is no longer wanted, and return it if it is still on its node."""
        folder = self.folders.pop(attempt, None)
        if folder:
            self._end_transfer(folder)
        return folder

    def give_up(self, cause: str) -> None:
        """Leave every folder that is on its way where it is. Ray is not asked for anything."""
        for folder in self.folders.values():
            if folder.stream:
                folder.stream, folder.failure = None, cause
                self._end_transfer(folder)

    def poll(self, timeout: float = 0.0) -> None:
        for attempt, folder in list(self.folders.items()):
            try:
                if folder.stream and self._receive(folder, timeout):
                    del self.folders[attempt]
                    on_node(folder.node, tasks.delete_folder, folder.source)
                    self._on_arrival(attempt, folder.fate)
            except (ray.exceptions.RayError, OSError) as error:
                folder.failure = last_line(error)
                self._end_transfer(folder)

    @staticmethod
    def _receive(folder: RemoteFolder, timeout: float) -> bool:
        """Take the next chunk, if it has come. Returns whether the folder is now whole, and in its place."""
        if not ray.wait([folder.stream], timeout=timeout)[0]:
            if time.monotonic() - folder.heard > _SILENCE_SECONDS:
                raise TimeoutError("its node does not answer")
            return False
        folder.draft.mkdir(parents=True, exist_ok=True)
        chunk = next(folder.stream, None)
        if chunk is None:
            folder.draft.rename(folder.target)
            return True
        unpack(ray.get(chunk, timeout=_SILENCE_SECONDS), folder.draft)
        folder.heard = time.monotonic()
        return False

    @staticmethod
    def _end_transfer(folder: RemoteFolder) -> None:
        if folder.stream:
            ray.cancel(folder.stream)
            folder.stream = None
        shutil.rmtree(folder.draft, ignore_errors=True)

    def warnings(self) -> Iterator[Diagnostic]:
        """One for each node that still has folders."""
        by_node: dict[str, list[int]] = collections.defaultdict(list)
        for attempt, folder in self.folders.items():
            by_node[folder.node].append(attempt)
        for attempts in by_node.values():
            last = self.folders[attempts[-1]]
            text = (
                f"The files of simulation {attempts[-1]} could not be fetched ({last.failure}). They stay on node "
                f"{last.host}, in {last.source}."
            )
            if len(attempts) > 1:
                text += f" Those of {len(attempts) - 1:,} more lie beside them."
            yield Diagnostic(Topic.FOLDER, text, str(attempts[-1]), tuple(attempts))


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
