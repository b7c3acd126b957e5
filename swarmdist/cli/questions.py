"""`swarmdist explain` and `swarmdist predict`."""

import contextlib
from pathlib import Path
from typing import Any

from swarmdist.cli.terminal import as_flags, show, show_json
from swarmdist.problem.assignments import assigned, split
from swarmdist.problem.variables import as_variable
from swarmdist.result import load


def _tolerance(text: str) -> Any:
    """A number, a list of tolerances, or else the text itself, such as "2%"."""
    if "," in text:
        return list(map(_tolerance, text.strip("[]").split(",")))
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def show_explanation(run_dir: Path, tolerances: list[str], as_json: bool) -> None:
    result = load(run_dir)
    pairs = [split(text, "--tolerance ") for text in tolerances]
    with as_flags({"tolerances": None}, tolerances="tolerance"):
        explanation = result.explain({name: _tolerance(text) for name, text in pairs})
    explanation.notes += [f"The run warned: {text}" for text in result.warnings]
    if as_json:
        show_json(explanation.to_dict())
    else:
        show(explanation)


def show_prediction(run_dir: Path, assignments: list[str], as_json: bool) -> None:
    result = load(run_dir)
    variables = {name: as_variable(stated) for name, stated in result.statement.variables.items()}
    prediction = result.predict(assigned(variables, assignments, anywhere=True))
    if as_json:
        show_json(prediction.to_dict())
    else:
        show(prediction)
