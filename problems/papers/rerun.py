"""Repeat the papers' experiments, and print our figures beside theirs as Markdown.

    python problems/papers/rerun.py [--only NAME] [--runs N] [--change KEY=VALUE:...] [--out DIR]

Finished runs are kept in --out, so an interrupted rerun continues. `--change` tries another reading of a paper.
"""

import argparse
import math
import tomllib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import swarmdist as sd

FIGURES = tomllib.loads(Path(__file__).with_name("figures.toml").read_text(), parse_float=Decimal)
Table = Iterator[str]


class Rerun:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments

    def wanted(self, algorithm: str, problem: str = "") -> bool:
        return all(word in (algorithm.partition(":")[0], problem) for word in self.arguments.only)

    def readings(self, algorithm: str, problem: str, others: dict[str, str]) -> list[str]:
        """The algorithm under each reading that is shown for this problem. Each text both runs a row and labels it."""
        change = self.arguments.change
        changes = [change] if change else ["", others[problem]] if problem in others else [""]
        return [":".join(filter(None, (algorithm, own))) for own in changes if self.wanted(algorithm, problem)]

    def measure(
        self, algorithm: str, problem: str, experiment: dict[str, Any], runs: int = 0, **options: Any
    ) -> dict[str, Any]:
        arguments = self.arguments
        out = arguments.out / f"{algorithm}-{problem}-{experiment['moves']}-{len(options)}".replace(":", "_")
        runs, moves = runs or arguments.runs or experiment["runs"], experiment["moves"]
        common = {"moves": moves, "generations": True, "backend": arguments.backend, "out": out}
        return sd.bench(problem, algorithm, runs, **common, **options).to_list()[0]

    def final(self) -> Table:
        yield "| Algorithm | Problem | Runs | Paper: best / mean / deviation | Ours | Assessment |"
        for experiment in FIGURES["final"]:
            for problem, figure in experiment["figures"].items():
                for algorithm in self.readings(experiment["algorithm"], problem, experiment.get("readings", {})):
                    entry = self.measure(algorithm, problem, experiment)
                    ours = entry["fixed_budget"]
                    assessment = "meets" if meets(figure, ours, entry["runs"]) else "**misses**"
                    cells = [triple(figure), triple([ours["best"], ours["mean"], ours["std"]]), assessment]
                    yield f"| `{algorithm}` | {problem} | {entry['runs']} | {' | '.join(cells)} |"

    def threshold(self) -> Table:
        yield "| Algorithm | Problem | Hits | Paper | Ours | Assessment |"
        experiment = FIGURES["threshold"]
        for name, rows in experiment["counts"].items():
            for problem, counts in rows.items():
                for algorithm in self.readings(name, problem, experiment["readings"].get(name.partition(":")[0], {})):
                    # As in the paper, a run that does not get there is replaced by another.
                    goal, wanted = [float(experiment["values"][problem])], self.arguments.runs or experiment["runs"]
                    entry = {"runs": 0, "hits": 0}
                    while entry["hits"] < wanted and entry["runs"] < 10 * wanted:
                        runs = entry["runs"] + wanted - entry["hits"]
                        entry = self.measure(algorithm, problem, experiment, runs, thresholds=goal)
                    ours = [entry["hit_means"][key] for key in (("started", "checked") if counts[1:] else ("moves",))]
                    near = all(0.5 <= own / float(theirs) <= 2 for own, theirs in zip(ours, counts, strict=True))
                    cells = [", ".join(f"{count:.1f}" for count in side) for side in (counts, ours)]
                    assessment = "meets" if near else "**misses**"
                    hits = f"{entry['hits']}/{entry['runs']}"
                    yield f"| `{algorithm}` | {problem} | {hits} | {' | '.join(cells)} | {assessment} |"

    def cec2013(self) -> Table:
        yield "| Function | Paper's mean error | Ours: best / mean / deviation |"
        experiment = FIGURES["cec2013"]
        for function, error in experiment["errors"].items():
            for algorithm in self.readings(experiment["algorithm"], problem := f"cec2013-mixed-{function}", {}):
                ours = self.measure(algorithm, problem, experiment)["fixed_budget"]
                bias = sd.benchmarks.get(problem).best_value
                errors = " / ".join(f"{v:.3g}" for v in (ours["best"] - bias, ours["mean"] - bias, ours["std"] or 0))
                yield f"| {function} | {float(error):g} | {errors} |"


def meets(figure: list[Decimal], ours: dict[str, Any], runs: int) -> bool:
    """Whether our mean is no worse than the paper's, at its printed precision, plus three of its standard errors.

    Where the paper gives no mean, the best values are compared.
    """
    best, mean, deviation = figure
    theirs, own = (best, ours["best"]) if math.isnan(mean) else (mean, ours["mean"])
    rounding = 0.5 * 10.0 ** int(Decimal(theirs).as_tuple().exponent)
    allowance = 0.0 if math.isnan(deviation) else 3 * float(deviation) / math.sqrt(runs)
    return bool(ours["feasible"] == 1 and own <= float(theirs) + rounding + allowance)


def triple(values: list[Any]) -> str:
    forms = zip(values, (".10g", ".10g", ".3g"), strict=True)
    return " / ".join(
        "-" if value is None or math.isnan(value) else format(float(value), form) for value, form in forms
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", default=[], help="an algorithm, a problem, or one of each")
    parser.add_argument("--tables", nargs="+", default=["final", "threshold", "cec2013"])
    parser.add_argument("--runs", type=int, help="instead of the paper's number")
    parser.add_argument("--change", help="settings to change, such as bounds=reflect")
    parser.add_argument("--backend", choices=["ray", "inline"], default="ray")
    parser.add_argument("--out", type=Path, default=Path("runs/papers"))
    rerun = Rerun(parser.parse_args())
    for name in rerun.arguments.tables:
        table = getattr(rerun, name)()
        header = next(table)
        for index, row in enumerate(table):
            if not index:
                print(f"\n{header}\n{'|---' * (header.count('|') - 1)}|")
            print(row, flush=True)


if __name__ == "__main__":
    main()
