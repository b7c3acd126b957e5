"""The report: one HTML file with everything in it."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

import swarmdist
from swarmdist.analysis.review import Review
from swarmdist.problem.digits import rounded
from swarmdist.problem.simulator import FAILURES, kind_of
from swarmdist.problem.wording import duration
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, failures
from swarmdist.report import advice, answer, origin
from swarmdist.report.effect_charts import effect_charts
from swarmdist.report.files import ends_of, replacing, require_replaceable
from swarmdist.report.fit_charts import fit_charts
from swarmdist.report.front_charts import pair_charts
from swarmdist.report.run_charts import run_charts

FILE = "report.html"
_MOST_GROUPS, _MOST_EXAMPLES = 30, 8


def _is_page(path: Path) -> bool:
    start, end = ends_of(path)
    has_our_title = " · swarmdist</title>".encode() in start
    return start.startswith(b"<!doctype html>") and has_our_title and end.rstrip().endswith(b"</html>")


def write_page(template: str, content: dict[str, Any], output: Path, force: bool) -> Path:
    require_replaceable(output, _is_page, force)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("swarmdist.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"rounded": rounded, "duration": duration}
    page = environment.get_template(template).render(plotly=get_plotlyjs(), version=swarmdist.__version__, **content)
    with replacing(output) as stream:
        stream.write(page)
    return output


def report_of(result: RunView, output: Path | None, force: bool) -> Path:
    return write_page("run.html", _run_content(result), output or (result.lasting_folder or Path()) / FILE, force)


def write_report(folder: Path, output: Path | None, force: bool = False) -> Path:
    """Write the report of the run in a folder, and return where."""
    return report_of(RunView.open(folder), output, force)


def _run_content(result: RunView) -> dict[str, Any]:
    review, explanation = Review(result), advice.explanation_of(result)
    limits = review.limits()
    sensitivities = advice.sensitivities(result, limits, explanation)
    is_covered = sensitivities and {own["variable"] for own in explanation.effects} <= set(sensitivities["all"])
    return {
        "result": result,
        "stated": result.statement,
        "headlines": list(answer.headlines(result, review)),
        "verdict": answer.verdict(result, limits),
        "design": list(answer.design_rows(result)),
        "outputs": list(answer.output_rows(result, review)),
        "dates": origin.dates(result),
        "versions": result.versions,
        "solver": origin.solver(result),
        "fingerprints": origin.fingerprints(result),
        "definitions": list(origin.definitions(result)),
        "limits": list(answer.limit_rows(result, review, limits)),
        "by_case": answer.case_table(result, review),
        "easing": advice.easing(result, review, limits, explanation),
        "tolerances": advice.on_tolerances(result, limits, explanation),
        "sensitivities": sensitivities,
        "effects": [] if is_covered else list(effect_charts(explanation, review.unit(result.statement.objective))),
        "fits": list(fit_charts(explanation)),
        "parameters": list(advice.parameter_rows(result, explanation)),
        "front": answer.front_table(result, review),
        "fronts": list(pair_charts(result, review)),
        "notes": explanation.notes if result.best and not result.statement.several else [],
        "counts": result.counts,
        "failed": failures(result.counts),
        "charts": list(run_charts(result, review)),
        "failures": list(_failures(result)),
    }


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
