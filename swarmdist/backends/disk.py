"""Telling a disk that has failed from a design that has. A solver seldom looks whether its writes worked."""

import errno
import os
import tempfile
from pathlib import Path

from swarmdist.problem.simulator import Outcome

_PROBE_BYTES = 16384
_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO)
_NO_ROOM = tuple(map(os.strerror, (errno.ENOSPC, errno.EDQUOT)))


def fault_of(folder: Path) -> str | None:
    """Why nothing more can be written in a folder. Only a write shows a quota, or a lack of inodes."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))  # zeros take no room on a disk that compresses
    except OSError as error:
        return error.strerror if error.errno in _FAULTS else None
    return None


def checked(outcome: Outcome, work: Path | None) -> Outcome:
    """An attempt's outcome, or a loss in its place if the disk may have touched it. `work` holds its folder."""
    troubles = (outcome.provenance and outcome.provenance.troubles) or {}
    told = " ".join([outcome.cause or "", outcome.log or "", *troubles])
    fault = next((text for text in _NO_ROOM if text in told), None)
    if work and not fault:
        fault = fault_of(work if work.is_dir() else work.parent)
    return spoilt(fault, outcome) if fault else outcome


def spoilt(fault: str, outcome: Outcome) -> Outcome:
    cause = f"its disk could not be written ({fault})"
    return Outcome("lost", None, cause, outcome.log, outcome.seconds, outcome.node, outcome.node_id, disk_fault=fault)
