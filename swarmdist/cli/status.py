"""`swarmdist status`."""

from pathlib import Path

from swarmdist.cli.terminal import show, show_json
from swarmdist.record.result import load


def show_status(run_dir: Path, as_json: bool) -> None:
    result = load(run_dir)
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)
