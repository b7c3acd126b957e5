"""Run the same seeded problems at two commits, and say what a change to the search did.

For each problem it names the first design that differs, and gives ratios of new to old with 90% intervals: of the
simulations to the goals, of the time to them on the virtual clock, and of the processor time per proposal. A goal that
is missed counts as twice the budget.
"""

import argparse
import contextlib
import hashlib
import itertools
import json
import logging
import multiprocessing
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import ROOT

DURATIONS = "lognormal:1,0.5"
_RESUMED_AFTER, _RESAMPLES = 20, 2000
_jobs: list[tuple[Any, int, Path]] = []  # a case, a seed and where its record goes; the forked workers inherit them


class _Arrived(BaseException):
    """Ends a run that has met its last goal."""


def _described(simulation: Any) -> Any:
    """What was simulated: a design, with its case if it has one."""
    return [simulation.x, simulation.case] if getattr(simulation, "case", None) else simulation.x


def record(case: Any, seed: int) -> dict[str, Any]:
    """The designs of one run, and a row of (simulations started, time, error) for each change of its error."""
    import swarmdist as sd

    run, trace, designs = case.build(seed), [], []

    def follow(result: sd.Result) -> None:
        designs.extend(map(_described, result.simulations[len(designs) :]))
        error = run.error(result) if result.best else float("inf")
        if not trace or error != trace[-1][2]:
            trace.append((result.counts.started, result.seconds, error))
        if error <= min(case.goals) and not case.lasting:
            raise _Arrived

    options = {"backend": "virtual", "durations": DURATIONS, "workers": case.workers, "seed": seed, **run.options}
    began = time.process_time()
    with contextlib.ExitStack() as stack, contextlib.suppress(_Arrived):
        if case.hurried:
            turns = itertools.cycle([False, True])
            stack.enter_context(mock.patch("swarmdist.coordinator.pacing.Pacing.hurry", lambda *_: next(turns)))
        if case.resumed:
            options["run_dir"] = stack.enter_context(tempfile.TemporaryDirectory())
            sd.optimize(run.problem, _RESUMED_AFTER, **options)
        follow(sd.optimize(run.problem, case.budget, on_progress=follow, **options))
    return {"designs": designs, "trace": trace, "thinking": (time.process_time() - began) / len(designs)}


def _work(index: int) -> None:
    case, seed, path = _jobs[index]
    path.write_text(json.dumps(record(case, seed)))


def _export(commit: str | None, store: Path) -> Path:
    """A folder with the package as it is at a commit or in the working tree. It is named by its contents."""
    with tempfile.TemporaryDirectory(dir=store) as name:
        if commit:
            archive = subprocess.run(["git", "archive", commit, "swarmdist"], cwd=ROOT, stdout=subprocess.PIPE)
            if archive.returncode:
                sys.exit(f"cannot read the commit '{commit}'.")
            subprocess.run(["tar", "-x", "-C", name], input=archive.stdout, check=True)
        else:
            shutil.copytree(ROOT / "swarmdist", Path(name, "swarmdist"), ignore=shutil.ignore_patterns("__pycache__"))
        source = b"".join(path.read_bytes() for path in sorted(Path(name).rglob("*.py")))
        tree = store / hashlib.sha256(source).hexdigest()[:12]
        return tree if tree.exists() else Path(shutil.copytree(name, tree))


def _runs(arguments: argparse.Namespace, tree: Path) -> Iterator[tuple[Any, list[Path]]]:
    """Each chosen case, and the record of each of its seeds."""
    for case in runpy.run_path(str(arguments.cases))["cases"]():
        if not arguments.only or {case.name, case.kind, f"{case.name}:{case.workers}"} & set(arguments.only):
            stem = f"{case.name}-{case.workers}-{case.budget}-{min(case.goals)}"
            seeds = range(max(1, round(case.seeds * arguments.scale)))
            yield case, [tree / f"{stem}-{seed}.json" for seed in seeds]


def _fill(arguments: argparse.Namespace) -> None:
    """In a process that imports the package from a tree: make the records that are missing there."""
    logging.disable(logging.WARNING)
    for case, paths in _runs(arguments, arguments.inside):
        _jobs.extend((case, seed, path) for seed, path in enumerate(paths) if not path.exists())
    _jobs.sort(key=lambda job: -job[0].budget)  # the long ones first, so that the cores finish together
    with multiprocessing.get_context("fork").Pool() as pool:
        list(pool.imap_unordered(_work, range(len(_jobs))))


def costs(case: Any, run: dict[str, Any]) -> list[float]:
    """The logarithms of the simulations and of the time to the goals, and of the processor time per proposal."""
    trace, spent = np.array(run["trace"]), []
    for goal in case.goals:
        since = np.flatnonzero(trace[:, 2] > goal).max(initial=-1) + 1
        spent.append(trace[since, :2] if since < len(trace) else (2 * case.budget, 2 * case.budget / case.workers))
    return [*np.log(spent).mean(axis=0), np.log(run["thinking"])]


def _first_difference(old: Iterable[dict[str, Any]], new: Iterable[dict[str, Any]]) -> str:
    for seed, pair in enumerate(zip(old, new, strict=True)):
        for number, designs in enumerate(itertools.zip_longest(*(own["designs"] for own in pair)), 1):
            if designs[0] != designs[1]:
                return f"seed {seed}, design {number}"
        if pair[0]["trace"] != pair[1]["trace"]:
            return f"seed {seed}, what is recommended"
    return "none"


def _ratios(resampled: Any) -> list[str]:
    """Of logarithms, with a row for each resample of the seeds. The first is the sample itself."""
    low, high = np.exp(np.quantile(resampled, [0.05, 0.95], axis=0))
    return [f"{own:.2f} ({a:.2f} to {b:.2f})" for own, a, b in zip(np.exp(resampled[0]), low, high, strict=True)]


def _report(arguments: argparse.Namespace, trees: list[Path]) -> Iterator[list[object]]:
    yield ["Problem", "Workers", "Seeds", "First difference", "Old", "New", "Simulations", "Time", "Thinking", "ms"]
    rng, groups = np.random.default_rng(0), {}
    for (case, old), (_, new) in zip(*(_runs(arguments, tree) for tree in trees), strict=True):
        records = [[json.loads(path.read_text()) for path in paths] for paths in (old, new)]
        before, after = (np.array([costs(case, run) for run in own]) for own in records)
        picks = np.vstack([np.arange(len(old)), rng.integers(len(old), size=(_RESAMPLES, len(old)))])
        resampled = (after - before)[picks].mean(axis=1)
        for group in (case.kind, "all"):
            groups.setdefault(group, []).append(resampled)
        means = [f"{np.exp(own[:, 0].mean()):.1f}" for own in (before, after)]
        thinking = f"{1e3 * np.exp(after[:, 2].mean()):.0f}"
        yield [case.name, case.workers, len(old), _first_difference(*records), *means, *_ratios(resampled), thinking]
    for group in sorted(groups, key="all".__eq__):
        yield [f"**{group}**", *[""] * 5, *_ratios(np.mean(groups[group], axis=0)), ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", help="a commit")
    parser.add_argument("new", nargs="?", help="another; default: the working tree")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="problems, kinds of problem, or PROBLEM:WORKERS")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of seeds")
    parser.add_argument("--keep", type=Path, help="keep the runs in this folder, and do not repeat those there")
    parser.add_argument("--cases", type=Path, default=ROOT / "benchmarks/net_cases.py", help="a file like the default")
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        return _fill(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        store = (arguments.keep or Path(scratch)).absolute()
        store.mkdir(parents=True, exist_ok=True)
        trees = [_export(commit, store) for commit in (arguments.old, arguments.new)]
        if not any(_runs(arguments, store)):
            parser.error("--only matches no problem")
        for tree in trees:
            environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
            subprocess.run([sys.executable, *sys.argv, "--inside", tree], env=environment, check=True)
        header, *rows = (f"| {' | '.join(map(str, row))} |" for row in _report(arguments, trees))
    return print(header, "|---" * (header.count(" | ") + 1) + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
