"""Seeing a step's `fail_pattern` while the step still runs."""

import contextlib
import re
from collections.abc import Callable, Sequence
from pathlib import Path

_BLOCK_BYTES = 8 * 2**20  # of one log, at each look
_OVERLAP_BYTES = 2**12  # the longest match that is sure to be seen across two looks
# A pattern that asks for the end of the text, or for something not to follow on a later line. What is printed next may
# undo its match, so it is judged only once the step has ended.
_NEEDS_THE_END = re.compile(r"\\[Zz]|\(\?!.*\\[ns]|\(\?[a-z]*s.*\(\?!")


class LogWatch:
    """Searches the lines that growing logs have gained since the last look."""

    def __init__(self, pattern: str, logs: Sequence[Path], confirms: Callable[[], object]) -> None:
        """`confirms` judges a match as the finished logs would be judged."""
        self._pattern = re.compile(pattern, re.MULTILINE)
        self._confirms = confirms
        self._bytes_read: dict[Path, int] = {}
        if not _NEEDS_THE_END.search(pattern):
            self._bytes_read = dict.fromkeys(logs, 0)

    def has_failed(self) -> bool:
        """Return whether the pattern has appeared in any of the logs."""
        for log in self._bytes_read:
            with contextlib.suppress(OSError):
                text = self._new_text(log)
                if text is not None and self._pattern.search(text) and self._confirms():
                    return True
        return False

    def _new_text(self, log: Path) -> str | None:
        """Return a log's new whole lines, after a little of what was read before. None if it has no new one."""
        done = self._bytes_read[log]
        with log.open("rb") as stream:
            start = stream.seek(max(done - _OVERLAP_BYTES, 0))
            block = _whole_lines(stream.read(_BLOCK_BYTES))
        if start + len(block) <= done:
            return None
        self._bytes_read[log] = start + len(block)
        return block.decode(errors="replace").replace("\r\n", "\n")


def _whole_lines(block: bytes) -> bytes:
    """Drop an unfinished last line. A line that fills the block is kept, or reading would never get past it."""
    end = block.rfind(b"\n") + 1
    if end == 0 and len(block) == _BLOCK_BYTES:
        return block
    return block[:end]
