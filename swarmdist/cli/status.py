"""`swarmdist status`."""

import time
from pathlib import Path

from swarmdist.cli.terminal import show, show_json
from swarmdist.record import heartbeat
from swarmdist.record.replay import Follower
from swarmdist.result import Result, load

_WATCH_SECONDS = 0.5


def _watch(run_dir: Path) -> None:
    """Show a run's progress until it ends."""
    from swarmdist.cli.progress import run_progress

    follower = Follower.of(run_dir)
    with run_progress(with_flight=True) as display:
        while signs := heartbeat.read(follower.folder):
            follower.catch_up()
            follower.ledger.activity = signs
            if follower.ledger.sessions:
                display(Result(follower.ledger, follower.folder, live=True))
            time.sleep(_WATCH_SECONDS)


def show_status(run_dir: Path, as_json: bool, watch: bool = False) -> None:
    if watch:
        _watch(run_dir)
    result = load(run_dir)
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)
