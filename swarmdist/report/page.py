"""The report: one HTML file with everything in it."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

import swarmdist
from swarmdist.analysis.basins import MOST_ALTERNATIVES, basins
from swarmdist.analysis.explanation import Explanation
from swarmdist.analysis.review import Review
from swarmdist.problem.digits import rounded
from swarmdist.problem.simulator import FAILURES, kind_of
from swarmdist.problem.wording import duration
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, failures
from swarmdist.report import advice, answer, origin
from swarmdist.report.array_charts import array_charts
from swarmdist.report.effect_charts import effect_charts
from swarmdist.report.files import ends_of, replacing, require_replaceable
from swarmdist.report.fit_charts import fit_charts
from swarmdist.report.front_charts import pair_charts
from swarmdist.report.outlook import command_to_go_on, outlook
from swarmdist.report.run_charts import run_charts
from swarmdist.report.sensitivities import sensitivity_table
from swarmdist.report.summary import unconfirmed

FILE = "report.html"
_MOST_CAUSES = 30  # of failure
_MOST_EXAMPLES = 8  # of one cause


def _is_page(path: Path) -> bool:
    start, end = ends_of(path)
    has_our_title = " · swarmdist</title>".encode() in start
    return start.startswith(b"<!doctype html>") and has_our_title and end.rstrip().endswith(b"</html>")


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("swarmdist.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"rounded": rounded, "duration": duration}
    return environment


def write_page(template: str, content: dict[str, Any], output: Path, force: bool) -> Path:
    """Fill a template with `content`, write it to `output`, and return that path."""
    require_replaceable(output, _is_page, force)
    page = _templates().get_template(template).render(plotly=get_plotlyjs(), version=swarmdist.__version__, **content)
    with replacing(output) as stream:
        stream.write(page)
    return output


def report_of(run: RunView, output: Path | None, force: bool) -> Path:
    """Write the report of a run, by default into its folder if that lasts, and return where."""
    if output is None:
        output = (run.lasting_folder or Path()) / FILE
    return write_page("run.html", _run_content(run), output, force)


def write_report(folder: Path, output: Path | None, force: bool = False) -> Path:
    """Write the report of the run in a folder, and return where."""
    return report_of(RunView.open(folder), output, force)


def _run_content(run: RunView) -> dict[str, Any]:
    """What the templates of a run's page show, in the page's order."""
    review = Review(run)
    explanation = advice.explanation_of(run)
    limits = review.limits()
    tried = basins(run)
    sensitivities = sensitivity_table(run, limits, explanation)
    effects = []
    if sensitivities is None or _has_effects_without_slopes(explanation):
        effects = list(effect_charts(explanation, review.unit(run.statement.objective)))
    return {
        "result": run,
        "stated": run.statement,
        # answer.html
        "headlines": list(answer.headlines(run, review)),
        "verdict": answer.verdict(run, limits),
        "unconfirmed": unconfirmed(run),
        "outlook": outlook(run, tried),
        "to_go_on": command_to_go_on(run),
        "alternatives": list(answer.alternative_rows(run, tried.bests[:MOST_ALTERNATIVES])),
        "is_unchecked": bool(answer.unchecked_results(run)),
        "design": list(answer.design_rows(run)),
        "outputs": list(answer.output_rows(run, review)),
        # origin.html
        "dates": origin.dates(run),
        "versions": run.versions,
        "solver": origin.solver(run),
        "fingerprints": origin.fingerprints(run),
        "definitions": list(origin.definitions(run)),
        # limits.html
        "limits": list(answer.limit_rows(run, review, limits)),
        "arrays": list(array_charts(run, review)),
        "by_case": answer.case_table(run, review),
        "easing": advice.easing(run, review, limits, explanation),
        "tolerances": advice.on_tolerances(run, limits, explanation),
        # trends.html
        "fits": list(fit_charts(explanation)),
        "parameters": list(advice.parameter_rows(run, explanation)),
        "front": answer.front_table(run, review),
        "fronts": list(pair_charts(run, review)),
        "sensitivities": sensitivities,
        "effects": effects,
        "notes": explanation.notes if run.best and not run.statement.several else [],
        # search.html
        "counts": run.counts,
        "failed": failures(run.counts),
        "charts": list(run_charts(run, review)),
        "failures": list(_failure_rows(run)),
    }


def _has_effects_without_slopes(explanation: Explanation) -> bool:
    """Whether the chart of effects would show a variable that the table of slopes cannot, such as a category."""
    with_slopes = {entry["variable"] for entry in explanation.slopes}
    return any(entry["variable"] not in with_slopes for entry in explanation.effects)


def _failure_rows(run: RunView) -> Iterator[answer.Row]:
    """Failures by cause, the commonest first. Causes that differ only in their decimals or line numbers are one."""
    by_cause: dict[str, list[Simulation]] = defaultdict(list)
    for simulation in run.simulations:
        if simulation.status in FAILURES:
            by_cause[kind_of(simulation.cause)].append(simulation)
    groups = sorted(by_cause.values(), key=len, reverse=True)
    for group in groups[:_MOST_CAUSES]:
        yield _failure_row(run, group[0].cause, group)
    others = [simulation for group in groups[_MOST_CAUSES:] for simulation in group]
    if others:
        yield _failure_row(run, "other causes", others)


def _failure_row(run: RunView, cause: str | None, group: list[Simulation]) -> answer.Row:
    return {
        "cause": cause,
        "count": len(group),
        "log": group[0].log,
        "examples": [(simulation.id, run.folder(simulation)) for simulation in group[:_MOST_EXAMPLES]],
    }
