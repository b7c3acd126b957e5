"""The report: one HTML file with everything in it."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

import swarmdist
from swarmdist.analysis.case_table import margins_by_case
from swarmdist.analysis.explain import explain
from swarmdist.problem.designs import flatten
from swarmdist.problem.simulator import FAILURES, kind_of
from swarmdist.problem.variables import as_variable
from swarmdist.record import summary
from swarmdist.record.simulation import Simulation
from swarmdist.record.table import stated_columns
from swarmdist.record.view import RunView, failures
from swarmdist.report.explanation_charts import explanation_charts
from swarmdist.report.files import replacing
from swarmdist.report.run_charts import run_charts

FILE = "report.html"
_MOST_GROUPS, _MOST_EXAMPLES = 30, 8
_AT_BOUND = 1e-6  # of the range


def write_page(template: str, content: dict[str, Any], output: Path) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("swarmdist.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"number": summary.number, "duration": summary.duration, "margin": summary.describe_margin}
    environment.filters["with_error"] = summary.with_error
    page = environment.get_template(template).render(plotly=get_plotlyjs(), version=swarmdist.__version__, **content)
    with replacing(output) as stream:
        stream.write(page)
    return output


def report_of(result: RunView, output: Path | None) -> Path:
    return write_page("run.html", _run_content(result), output or (result.run_dir or Path()) / FILE)


def write_report(folder: Path, output: Path | None) -> Path:
    """Write the report of the run in a folder, and return where."""
    return report_of(RunView._load(folder), output)


def _run_content(result: RunView) -> dict[str, Any]:
    miss = result.nearest_miss
    x = result.best.x if result.best else miss.x if miss else {}
    explanation, variables = explain(result, {}), stated_columns(result.problem)
    return {
        "explanation": explanation,
        "result": result,
        "counts": result.counts,
        "failed": failures(result.counts),
        "signs": result._ledger.signs,
        "miss": miss,
        "design": [_placed(name, value, variables[name].describe()) for name, value in flatten(x).items()],
        "margins": miss.margins if miss else result.margins,
        "charts": [*explanation_charts(explanation), *run_charts(result)],
        "outputs": summary.describe_outputs(result.best) if result.best else {},
        "by_case": margins_by_case(result),
        "failures": list(_failures(result)),
    }


def _placed(name: str, value: Any, variable: dict[str, Any]) -> dict[str, Any]:
    """A value, where it lies in its range, and which bound it touches."""
    row = {"name": name, "value": value, "share": None, "touches": ""}
    if variable["type"] in ("categorical", "binary"):
        return row | {"choices": variable.get("choices", [False, True])}
    kind = as_variable(variable)
    share = kind.coordinate(value) or 0.0
    if kind.levels:
        share = int(share * kind.levels) / max(kind.levels - 1, 1)
    touches = "lower" if share <= _AT_BOUND else "upper" if share >= 1 - _AT_BOUND else ""
    return row | {"share": share, "touches": touches, "low": kind.value(0.0), "high": kind.value(1.0)}


def _failures(result: RunView) -> Iterator[dict[str, Any]]:
    """Failures by cause, the commonest first. Causes that differ only in their decimals or line numbers are one."""
    groups: dict[str, list[Simulation]] = defaultdict(list)
    for simulation in result.simulations:
        if simulation.status in FAILURES:
            groups[kind_of(simulation.cause)].append(simulation)
    ordered = sorted(groups.values(), key=len, reverse=True)
    rest = [simulation for group in ordered[_MOST_GROUPS:] for simulation in group]
    for group in ordered[:_MOST_GROUPS] + [rest] * bool(rest):
        yield {
            "cause": "other causes" if group is rest else group[0].cause,
            "count": len(group),
            "log": group[0].log,
            "examples": [(simulation.id, result.folder(simulation)) for simulation in group[:_MOST_EXAMPLES]],
        }
