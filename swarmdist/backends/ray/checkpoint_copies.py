"""Copying checkpoints from the nodes' own disks to the run folder, while their attempts run."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import ray

from swarmdist.backends import checkpoints
from swarmdist.backends.ray import tasks
from swarmdist.backends.ray.folders import CHUNKS_AHEAD, on_node
from swarmdist.backends.ray.transfer import unpack
from swarmdist.problem.simulator import attempt_folder

_FETCH_SECONDS = 60.0  # for a chunk that has been announced


class _Copy:
    """The copy of one attempt's checkpoint."""

    def __init__(self, node: str, source: Path, target: Path) -> None:
        self.stream: Any = None  # while a new checkpoint may be on its way
        self._node = node
        self._source = source
        self._target = target
        self._looks = checkpoints.copy_looks()
        self._stamps: checkpoints.Stamps = {}

    def ask_if_due(self, patterns: Sequence[str]) -> None:
        if self.stream is None and self._looks.is_due():
            arguments = (self._source, patterns, self._stamps)
            self.stream = on_node(
                self._node, tasks.send_checkpoint, *arguments, _generator_backpressure_num_objects=CHUNKS_AHEAD
            )

    def receive(self) -> None:
        """Take the next message, which Ray has said is there."""
        try:
            message = ray.get(next(self.stream), timeout=_FETCH_SECONDS)
            if isinstance(message, list):
                unpack(message, checkpoints.draft_of(self._target))
                return
            checkpoints.replace_with_draft(self._target)
            self._stamps = message
        except (StopIteration, ray.exceptions.RayError, OSError):  # the last copy stands, until the next look
            self.end()

    def end(self) -> None:
        if self.stream is not None:
            ray.cancel(self.stream)
            self.stream = None
            shutil.rmtree(checkpoints.draft_of(self._target), ignore_errors=True)


class CheckpointCopies:
    """They are fetched a chunk at a time between results, so that a large one holds up nothing."""

    def __init__(self, patterns: Sequence[str], work: Path | None) -> None:
        self._patterns = patterns
        self._work = work
        self._copies: dict[int, _Copy] = {}  # by attempt
        self.is_busy = False  # a chunk has just come, and another may follow

    def follow(self, running: Mapping[int, tasks.Started]) -> None:
        """Ask for the new checkpoints of the attempts that run now."""
        for attempt in self._copies.keys() - running.keys():
            self.forget(attempt)
        for attempt, started in running.items():
            if not (self._patterns and self._work and started.private_work):
                continue
            if attempt not in self._copies:
                source = attempt_folder(started.private_work, attempt)
                self._copies[attempt] = _Copy(started.node, source, checkpoints.copy_folder(self._work, attempt))
            self._copies[attempt].ask_if_due(self._patterns)

    def forget(self, attempt: int) -> None:
        if copy := self._copies.pop(attempt, None):
            copy.end()

    def poll(self) -> None:
        by_stream = {copy.stream: copy for copy in self._copies.values() if copy.stream is not None}
        ready = ray.wait(list(by_stream), num_returns=len(by_stream), timeout=0)[0] if by_stream else []
        self.is_busy = bool(ready)
        for stream in ready:
            by_stream[stream].receive()
