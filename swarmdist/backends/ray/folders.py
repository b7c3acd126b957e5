"""Work folders on nodes that share no file system with the run folder: bringing them back, and looking into them."""

import collections
import shutil
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from swarmdist.backends.base import Fate
from swarmdist.backends.clock import awake
from swarmdist.backends.last_lines import LastLines, last_lines
from swarmdist.backends.ray import tasks
from swarmdist.backends.ray.remotes import remote
from swarmdist.backends.ray.transfer import unpack
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.simulator import attempt_folder

_SILENCE_SECONDS = 60.0
CHUNKS_AHEAD = 4  # that a node may send before we have taken them


def last_line(error: Exception) -> str:
    """Return the last line of an error's message. Ray's begin with a traceback."""
    return str(error).strip().rpartition("\n")[2]


def on_node(node: str, function: Any, *arguments: Any, **options: Any) -> Any:
    """Start a chore on one node, and return its reference. It takes no core from the simulations."""
    there = NodeAffinitySchedulingStrategy(node, soft=False)
    return remote(function, num_cpus=0, scheduling_strategy=there, **options).remote(*arguments)


@dataclass(slots=True)
class RemoteFolder:
    """An attempt's folder, while its only copy is on its node."""

    node: str
    host: str
    source: Path
    target: Path
    fate: Fate = "keep"
    failure: str | None = None  # why it could not be fetched
    stream: Any = None  # of its chunks, while it is on its way
    heard_at: float = 0.0  # when it was asked for, or its last chunk came

    @property
    def draft(self) -> Path:
        """Where it is put together, beside its target."""
        return self.target.with_name(f".swarmdist-{self.target.name}")


class PrivateFolders:
    """The folders that ended attempts have left on their nodes.

    Those that are to stay are fetched a chunk at a time between results, so that a large one holds up nothing. A node's
    copy is deleted only once ours is whole.
    """

    def __init__(self, is_reachable: Callable[[str], bool], on_arrival: Callable[[int, Fate], None]) -> None:
        self._is_reachable = is_reachable
        self._on_arrival = on_arrival
        self._unsettled: dict[int, RemoteFolder] = {}  # by attempt: those whose fate is still open
        self._wanted: dict[int, RemoteFolder] = {}  # those on their way, and those that could not be fetched

    @property
    def is_busy(self) -> bool:
        """Whether any folder is on its way."""
        return any(folder.stream for folder in self._wanted.values())

    def add(self, attempt: int, started: tasks.Started, work: Path) -> None:
        """Note the folder of an attempt that has ended. If it is to stay, it belongs in `work`."""
        assert started.private_work
        source = attempt_folder(started.private_work, attempt)
        self._unsettled[attempt] = RemoteFolder(started.node, started.host, source, attempt_folder(work, attempt))

    def settle(self, attempt: int, fate: Fate) -> bool:
        """Fetch or delete an attempt's folder, if it is on its node. Returns whether there was anything to do."""
        if folder := self._unsettled.pop(attempt, None):
            if fate == "delete":
                self._delete(folder)
            else:
                self._fetch(attempt, folder, fate)
            return True
        if fate == "delete" and attempt in self._wanted:
            folder = self._wanted.pop(attempt)
            self._end_transfer(folder)
            self._delete(folder)
            return True
        return False

    def _delete(self, folder: RemoteFolder) -> None:
        if self._is_reachable(folder.node):
            on_node(folder.node, tasks.delete_folder, folder.source)

    def _fetch(self, attempt: int, folder: RemoteFolder, fate: Fate) -> None:
        self._wanted[attempt] = folder
        folder.fate = fate
        if not self._is_reachable(folder.node):
            folder.failure = "its node cannot be reached"
            return
        folder.heard_at = awake()
        folder.stream = on_node(
            folder.node, tasks.send_folder, folder.source, _generator_backpressure_num_objects=CHUNKS_AHEAD
        )

    def give_up(self, cause: str) -> None:
        """Leave every folder that is on its way where it is. Ray is not asked for anything."""
        for folder in self._wanted.values():
            if folder.stream:
                folder.stream = None
                folder.failure = cause
                self._end_transfer(folder)

    def left_on(self, node: str) -> list[Path]:
        """Return the folders whose only copy is on a node: those not fetched, and those that were never settled."""
        folders = [*self._wanted.values(), *self._unsettled.values()]
        return [folder.source for folder in folders if folder.node == node]

    def poll(self, timeout: float = 0.0) -> None:
        """Take the next chunk of each folder that is on its way, waiting up to `timeout` for each."""
        for attempt, folder in list(self._wanted.items()):
            try:
                if folder.stream and self._receive(folder, timeout):
                    del self._wanted[attempt]
                    on_node(folder.node, tasks.delete_folder, folder.source)
                    self._on_arrival(attempt, folder.fate)
            except (ray.exceptions.RayError, OSError) as error:
                folder.failure = last_line(error)
                self._end_transfer(folder)

    @staticmethod
    def _receive(folder: RemoteFolder, timeout: float) -> bool:
        """Take the next chunk, if it has come. Returns whether the folder is now whole, and in its place."""
        ready, _ = ray.wait([folder.stream], timeout=timeout)
        if not ready:
            if awake() - folder.heard_at > _SILENCE_SECONDS:
                raise TimeoutError("its node does not answer")
            return False
        folder.draft.mkdir(parents=True, exist_ok=True)
        chunk = next(folder.stream, None)
        if chunk is None:  # the stream has ended
            folder.draft.rename(folder.target)
            return True
        unpack(ray.get(chunk, timeout=_SILENCE_SECONDS), folder.draft)
        folder.heard_at = awake()
        return False

    @staticmethod
    def _end_transfer(folder: RemoteFolder) -> None:
        if folder.stream:
            ray.cancel(folder.stream)
            folder.stream = None
        shutil.rmtree(folder.draft, ignore_errors=True)

    def warnings(self) -> Iterator[Diagnostic]:
        """Yield a warning for each node that still has folders."""
        by_node: dict[str, list[int]] = collections.defaultdict(list)
        for attempt, folder in self._wanted.items():
            by_node[folder.node].append(attempt)
        for attempts in by_node.values():
            last = self._wanted[attempts[-1]]
            text = (
                f"The files of simulation {attempts[-1]} could not be fetched ({last.failure}). They stay on node "
                f"{last.host}, in {last.source}."
            )
            if len(attempts) > 1:
                text += f" Those of {len(attempts) - 1:,} more lie beside them."
            yield Diagnostic(Topic.FOLDER, text, str(attempts[-1]), tuple(attempts))


class RunningLines:
    """The last lines of running attempts, wherever their folders are. A node is asked again once it has answered."""

    def __init__(self) -> None:
        self._requests: dict[tuple[str, Path], Future[dict[int, str]]] = {}  # by node, and the folders' place on it
        self.latest = LastLines()

    def renew(self, running: Mapping[int, tasks.Started], work: Path) -> None:
        """Take the lines that have come, and ask for newer ones. It never waits."""
        self._take_answers()
        due = collections.defaultdict(list)
        for attempt in self.latest.due(running):
            started = running[attempt]
            if started.private_work:
                due[started.node, started.private_work].append(attempt)
            else:
                self.latest.note(last_lines(work, [attempt]))
        for (node, private_work), attempts in due.items():
            if (node, private_work) not in self._requests:
                self._requests[node, private_work] = on_node(node, last_lines, private_work, attempts).future()

    def _take_answers(self) -> None:
        for place, request in list(self._requests.items()):
            if not request.done():
                continue
            del self._requests[place]
            if not request.cancelled() and not request.exception():
                self.latest.note(request.result())
