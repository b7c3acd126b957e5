import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import bowl, cli, inline, invoke, plane

import swarmdist as sd
from swarmdist.report.page import write_report

NASTY = "</script><img src=x onerror=document.title=1>"


@pytest.fixture(scope="module")
def nasty_run(tmp_path_factory):
    """A run in which every text of the user's holds markup."""

    def simulate(x):
        if x["b"] > 1:
            raise ValueError(f"{NASTY} at {x['b']}")
        return {"value": bowl(x) + len(x["kind"]), NASTY: 1.0}

    variables = {"a": sd.Real(-2, 0.5), "b": sd.Real(-2, 2), "kind": sd.Categorical([NASTY, NASTY * 2])}
    rule, units = sd.Constraint("b >= 0", name=NASTY), {"a": NASTY, "value": NASTY}
    problem = sd.Problem(name=NASTY, variables=variables, simulator=simulate, constraints=[rule], units=units)
    folder = tmp_path_factory.mktemp("nasty") / "run"
    return inline(problem, 40, thresholds=[50, 0], run_dir=folder, backend="virtual", workers=2)


def without_scripts(page):
    return re.sub(r"(?s)<script>.*?</script>", "", page)


@pytest.mark.slow
def test_a_run_page_has_its_parts_and_users_text_stays_text(nasty_run):
    result = nasty_run
    shutil.copytree(result.run_dir, "run")
    assert cli("report", "run").stdout.strip() == "run/report.html"
    page = without_scripts(Path("run/report.html").read_text())
    for part in ("at upper bound", ">active<", "not reached", "Convergence against time", "Workers", "parallel"):
        assert part in page
    assert page.count("<details") == 1  # the causes differ only in a number
    assert f'bad">{result.counts.failed}<' in page
    assert "<img" not in page + result._repr_html_()
    assert "&lt;/script&gt;" in result._repr_html_()


def test_pages_of_runs_that_have_little_to_show():
    inline(plane(constraints=["a >= 3"]), algorithm="sf", moves=99, run_dir="infeasible")
    assert "Nearest miss" in write_report(Path("infeasible"), None).read_text()
    pages = []
    inline(plane(), 2, run_dir="live", on_progress=lambda _: pages.append(write_report(Path("live"), None).read_text()))
    assert all("still going" in page and "1 running" in page for page in pages)
    assert len(pages) == 2


@pytest.mark.slow
def test_a_page_does_not_grow_with_the_run():
    sizes = []
    for budget in (3200, 9200):  # the first has filled every chart
        result = inline(plane(), budget, algorithm="sf:particles=900", backend="virtual", workers=8, run_dir="run")
        sizes.append(result.report().stat().st_size)
    assert abs(sizes[1] - sizes[0]) < 30_000


@pytest.mark.needs("chromium")
@pytest.mark.parametrize(("kind", "charts"), [("run", 5), ("bench", 2)])
@pytest.mark.slow
def test_the_charts_are_drawn_in_a_browser(kind, charts, nasty_run):
    if kind == "run":
        shutil.copytree(nasty_run.run_dir, kind)
    else:
        sd.bench("spring", ["sf", "clpso"], 3, 150, gaps=[1.0], full_budget=True, backend="inline", out=kind)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync user-data-dir=profile dump-dom"
    if os.geteuid() == 0:
        flags += " no-sandbox"
    offline = "--host-resolver-rules=MAP * ~NOTFOUND"
    address = Path(invoke("report", kind).stdout.strip()).absolute().as_uri()
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), offline, address]
    page = without_scripts(subprocess.run(command, capture_output=True, text=True, timeout=120).stdout)
    assert page.count("plot-container plotly") == charts
    assert ("What matters" in page) == (kind == "run")
    assert page.count('class="trace ') >= 2 * charts
    assert "<img" not in re.sub(r'"[^"]*"', "", page)
    assert "swarmdist</title>" in page
