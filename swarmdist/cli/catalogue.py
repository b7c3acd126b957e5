"""`swarmdist list`."""

from swarmdist import benchmarks
from swarmdist.cli.terminal import show, show_json, show_table
from swarmdist.swarm.registry import SUMMARIES


def show_catalogue(as_json: bool) -> None:
    problems = [
        {"name": b.name, "variables": len(b.variables), "best_value": b.best_value, "credit": b.credit}
        for b in map(benchmarks.get, benchmarks.names())
    ]
    if as_json:
        show_json({"problems": problems, "algorithms": [{"name": k, "summary": v} for k, v in SUMMARIES.items()]})
        return
    rows = ([str(value) for value in problem.values()] for problem in problems)
    show_table(["Problem", "Variables", "Best known", "Credit"], rows, text_columns=(0, 3))
    show()
    show_table(["Algorithm", ""], SUMMARIES.items(), text_columns=(0, 1))
