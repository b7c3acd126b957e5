"""Seeing a step's `fail_pattern` while the step still runs."""

import contextlib
import re
from collections.abc import Callable, Sequence
from pathlib import Path

_BLOCK_BYTES = 8 * 2**20  # of one log, at each look
_OVERLAP_BYTES = 2**12  # the longest match that is sure to be seen across two looks
_NEEDS_THE_END = re.compile(r"\\[Zz]|\(\?!.*\\[ns]|\(\?[a-z]*s.*\(\?!")  # later lines may undo such a match


class LogWatch:
    """It reads whole lines, and each only once. `confirms` judges a hit as the finished logs would be judged."""

    def __init__(self, pattern: str, logs: Sequence[Path], confirms: Callable[[], object]) -> None:
        self._pattern, self._confirms = re.compile(pattern, re.MULTILINE), confirms
        self._read = {} if _NEEDS_THE_END.search(pattern) else dict.fromkeys(logs, 0)

    def __call__(self) -> bool:
        for log, done in self._read.items():
            with contextlib.suppress(OSError), log.open("rb") as stream:
                start = stream.seek(max(done - _OVERLAP_BYTES, 0))
                block = stream.read(_BLOCK_BYTES)
                block = block[: block.rfind(b"\n") + 1 or (len(block) == _BLOCK_BYTES) * _BLOCK_BYTES]
                self._read[log] = max(done, start + len(block))
                text = block.decode(errors="replace").replace("\r\n", "\n")
                if self._read[log] > done and self._pattern.search(text) and self._confirms():
                    return True
        return False
