"""Compare the swarm of bare_bones.py with `guided`, `sf` and the baselines. It needs matplotlib and `[baselines]`.

    python problems/own-algorithm/compare.py [--seeds 15] [--budget 1000] [--out runs/comparison]

It prints the bench's table, and writes table.tex and convergence.pdf for a paper. Finished runs are not repeated.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import swarmdist as sd

HERE = Path(__file__).parent
ALGORITHMS = [f"{HERE / 'bare_bones.py'}:Settings", "guided", "sf", "cma", "de", "random"]
PROBLEMS = [HERE / "study.toml", "welded-beam", "spring"]
BEST = {"cantilever": sd.load_study(PROBLEMS[0]).problem.best_known}
BEST |= {name: sd.benchmarks.get(name).best_value for name in PROBLEMS[1:]}
GAP = 0.01


def write_table(result, path):
    """The expected running time, with the hits in brackets."""
    cells = {}
    for entry in result.to_list():
        ert = f"{entry['ert']:,.0f}" if entry["hits"] else r"$\infty$"
        cells.setdefault(entry["algorithm"], []).append(f"{ert} ({entry['hits']}/{entry['runs']})")
    head, *rows = (" & ".join([name, *own]) + r" \\" for name, own in {"Algorithm": BEST, **cells}.items())
    lines = [
        rf"\begin{{tabular}}{{l{'r' * len(BEST)}}}",
        r"\hline",
        head,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    path.write_text("\n".join(lines) + "\n")


def draw(result, budget, path):
    """The median gap and the middle half of the runs, down to the goal."""
    spent, gaps = np.arange(1, budget + 1), {name: {} for name in BEST}
    for run in result.traces:
        values = np.array([np.inf, *(step.objective for step in run.improvements)])
        so_far = values[np.searchsorted([step.started for step in run.improvements], spent, side="right")]
        gaps[run.problem].setdefault(run.algorithm, []).append(np.maximum(so_far / BEST[run.problem] - 1, GAP))
    plt.rcParams |= {"font.size": 8, "pdf.fonttype": 42}
    figure, panels = plt.subplots(1, len(BEST), figsize=(7, 2.6), sharey=True, layout="constrained")
    for panel, (problem, courses) in zip(panels, gaps.items(), strict=True):
        for (algorithm, own), style in zip(courses.items(), ["-", "-", "--", "-.", ":", (0, (5, 4))], strict=True):
            low, median, high = np.quantile(own, [0.25, 0.5, 0.75], axis=0, method="nearest")
            panel.loglog(spent, median, linestyle=style, label=algorithm)
            panel.fill_between(spent, low, high, alpha=0.15, linewidth=0)
        panel.set(title=problem, xlabel="Simulations", xlim=(1, budget), ylim=(GAP, 10))
    panels[0].set_ylabel("Gap to the best known value")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--budget", type=int, default=1000)
    parser.add_argument("--backend", choices=["ray", "inline"], default="ray")
    parser.add_argument("--out", type=Path, default=Path("runs/comparison"))
    arguments = parser.parse_args()
    result = sd.bench(PROBLEMS, ALGORITHMS, gaps=[GAP], constraints="simulated", **vars(arguments))
    print(result)
    write_table(result, arguments.out / "table.tex")
    draw(result, arguments.budget, arguments.out / "convergence.pdf")
