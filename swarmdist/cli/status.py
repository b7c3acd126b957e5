"""`swarmdist status` and `swarmdist explain`."""

from pathlib import Path

from swarmdist.analysis.result import load
from swarmdist.cli.terminal import show, show_json


def show_status(run_dir: Path, as_json: bool) -> None:
    result = load(run_dir)
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)


def show_explanation(run_dir: Path, as_json: bool) -> None:
    result = load(run_dir)
    explanation = result.explain()
    explanation.notes += [f"The run warned: {text}" for text in result.warnings]
    if as_json:
        show_json(explanation.to_dict())
    else:
        show(explanation)
