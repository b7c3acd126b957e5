"""A run folder that is held only while something is written, for a loop that the user owns.

So it needs no closing, and its owner can be copied. Of several that share a folder, the first to write keeps it.
"""

import contextlib
from collections.abc import Iterator

from swarmdist.record import heartbeat, journal
from swarmdist.record.lock import lock_folder


class IntermittentFolder:
    def __init__(self, reader: journal.JournalReader) -> None:
        """`reader` has read all that its owner knows."""
        self.path = reader.path.parent
        self._reader = reader

    def _is_as_left(self) -> bool:
        try:
            return self._reader.path.stat().st_size == self._reader.size
        except OSError:
            return False

    @contextlib.contextmanager
    def writing(self) -> Iterator[journal.Writer | None]:
        """Hold the folder for a block, and give its writer. That is None if another has written there, or is at it."""
        if not self._is_as_left() or heartbeat.read(self.path) is not None:
            yield None
            return
        with contextlib.ExitStack() as stack:
            lock = lock_folder(self.path)
            stack.callback(lock.release)
            if not self._is_as_left():  # another was quicker to the lock
                yield None
                return
            stack.callback(self.catch_up)  # these run in reverse: sync, close, catch up, release
            writer = journal.Writer(self._reader)
            stack.callback(writer.close)
            stack.callback(writer.sync)
            yield writer

    def catch_up(self) -> None:
        """Move the reader past the events that the owner itself has written."""
        for _ in self._reader:
            pass
