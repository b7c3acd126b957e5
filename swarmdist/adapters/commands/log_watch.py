"""Seeing a step's `fail_pattern` while the step still runs."""

import contextlib
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

from swarmdist.backends.clock import Looks

_BLOCK_BYTES = 8 * 2**20  # of one log, at a time
_OVERLAP_BYTES = 2**12  # the longest match that is sure to be seen across two looks
# A pattern that asks for the end of the text, or for something not to follow on a later line. What is printed next may
# undo its match, so it is judged only once the step has ended.
_NEEDS_THE_END = re.compile(r"\\[Zz]|\(\?!.*\\[ns]|\(\?[a-z]*s.*\(\?!")


class LogWatch:
    """Searches the lines that growing logs have gained since the last look. It holds them open until `close`."""

    def __init__(self, pattern: str | None, logs: Sequence[Path], confirms: Callable[[], object]) -> None:
        """`confirms` judges a match as the finished logs would be judged."""
        self._pattern = re.compile(pattern or "", re.MULTILINE)
        self._confirms = confirms
        self._looks = Looks(share=0.125, most_seconds=30.0)
        self._streams: dict[Path, BinaryIO] = {}
        self._bytes_read: dict[Path, int] = {}
        if pattern and not _NEEDS_THE_END.search(pattern):
            self._bytes_read = dict.fromkeys(logs, 0)

    def has_failed(self) -> bool:
        """Return whether the pattern has appeared in any of the logs."""
        if not self._looks.is_due():
            return False
        for log in self._bytes_read:
            with contextlib.suppress(OSError):
                if self._has_new_match(log):
                    return True
        return False

    def _has_new_match(self, log: Path) -> bool:
        """Search a log's new whole lines, after a little of what was read before."""
        if log not in self._streams:
            self._streams[log] = log.open("rb", buffering=0)
        stream = self._streams[log]
        while True:
            done = self._bytes_read[log]
            start = stream.seek(max(done - _OVERLAP_BYTES, 0))
            read = stream.read(_BLOCK_BYTES)
            block = _whole_lines(read)
            if start + len(block) <= done:
                return False
            self._bytes_read[log] = start + len(block)
            if self._pattern.search(block.decode(errors="replace").replace("\r\n", "\n")) and self._confirms():
                return True
            if len(read) < _BLOCK_BYTES:
                return False

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()


def _whole_lines(block: bytes) -> bytes:
    """Drop an unfinished last line. A line that fills the block is kept, or reading would never get past it."""
    end = block.rfind(b"\n") + 1
    if end <= _OVERLAP_BYTES and len(block) == _BLOCK_BYTES:
        return block
    return block[:end]
