"""Telling a disk that has failed from a design that has. A solver seldom looks whether its writes worked."""

import errno
import os
import tempfile
from pathlib import Path

from swarmdist.problem.simulator import Outcome

_PROBE_BYTES = 16384
_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO)
_NO_ROOM = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))  # as any program reports it


def fault_of(folder: Path) -> str | None:
    """Return why nothing more can be written in a folder, or None. Only a write shows a quota, or a lack of inodes."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))  # zeros take no room on a disk that compresses
    except OSError as error:
        return error.strerror if error.errno in _FAULTS else None
    return None


def _reported_fault(outcome: Outcome) -> str | None:
    """Return the system's words for a full disk, if the simulator has printed them."""
    texts = [outcome.cause or "", outcome.log or ""]
    if outcome.provenance and outcome.provenance.troubles:
        texts.extend(outcome.provenance.troubles)
    reported = " ".join(texts)
    for fault in _NO_ROOM:
        if fault in reported:
            return fault
    return None


def checked(outcome: Outcome, work: Path | None) -> Outcome:
    """Return an attempt's outcome, or a loss in its place if the disk may have spoilt it. `work` holds its folder."""
    fault = _reported_fault(outcome)
    if work and not fault:
        fault = fault_of(work if work.is_dir() else work.parent)
    return spoilt(fault, outcome) if fault else outcome


def spoilt(fault: str, outcome: Outcome) -> Outcome:
    """Return the loss that takes the place of an outcome whose disk had this fault."""
    return Outcome(
        "lost",
        cause=f"its disk could not be written ({fault})",
        log=outcome.log,
        seconds=outcome.seconds,
        node=outcome.node,
        node_id=outcome.node_id,
        disk_fault=fault,
    )
