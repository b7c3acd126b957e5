"""`swarmdist status`."""

from pathlib import Path

from swarmdist.analysis.result import load
from swarmdist.cli.terminal import show, show_json


def show_status(run_dir: Path, as_json: bool) -> None:
    result = load(run_dir)
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)
