"""`swarmdist list`."""

from typing import Any

from swarmdist import benchmarks
from swarmdist.cli.terminal import show, show_json, show_table
from swarmdist.swarm.registry import SUMMARIES


def show_catalogue(as_json: bool) -> None:
    problems = [_entry(name, best_value=benchmarks.get(name).best_value) for name in benchmarks.names()]
    fronts = [_entry(name, objectives=len(benchmarks.get(name).ideal)) for name in benchmarks.names(fronts=True)]
    if as_json:
        algorithms = [{"name": name, "summary": summary} for name, summary in SUMMARIES.items()]
        show_json({"problems": problems, "fronts": fronts, "algorithms": algorithms})
        return
    _show_problems(problems, "Best known")
    _show_problems(fronts, "Objectives")
    show_table(["Algorithm", ""], SUMMARIES.items(), text_columns=(0, 1))


def _entry(name: str, **figure: float) -> dict[str, Any]:
    benchmark = benchmarks.get(name)
    return {"name": name, "variables": len(benchmark.variables), **figure, "credit": benchmark.credit}


def _show_problems(entries: list[dict[str, Any]], figure_heading: str) -> None:
    rows = [[str(value) for value in entry.values()] for entry in entries]
    show_table(["Problem", "Variables", figure_heading, "Credit"], rows, text_columns=(0, 3))
    show()
