"""`swarmdist list`."""

from swarmdist import benchmarks
from swarmdist.cli.terminal import show, show_json, show_table
from swarmdist.swarm.registry import SUMMARIES


def show_catalogue(as_json: bool) -> None:
    problems = [
        {"name": b.name, "variables": len(b.variables), "best_value": b.best_value, "credit": b.credit}
        for b in map(benchmarks.get, benchmarks.names())
    ]
    fronts = [
        {"name": b.name, "variables": len(b.variables), "objectives": len(b.ideal), "credit": b.credit}
        for b in map(benchmarks.get, benchmarks.names(fronts=True))
    ]
    if as_json:
        algorithms = [{"name": name, "summary": summary} for name, summary in SUMMARIES.items()]
        show_json({"problems": problems, "fronts": fronts, "algorithms": algorithms})
        return
    for figure, entries in (("Best known", problems), ("Objectives", fronts)):
        rows = ([str(value) for value in entry.values()] for entry in entries)
        show_table(["Problem", "Variables", figure, "Credit"], rows, text_columns=(0, 3))
        show()
    show_table(["Algorithm", ""], SUMMARIES.items(), text_columns=(0, 1))
