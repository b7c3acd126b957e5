"""The two tests of the literature. Runs that missed are always counted."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.experiments.trace import Trace
from swarmdist.problem.axes import Array

RESAMPLES = 2000
CONFIDENCE = 0.95
_REDUCTIONS: dict[str, Callable[[Array], Any]] = {"best": np.min, "mean": np.mean, "worst": np.max}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _deviation(values: Array) -> float | None:
    return float(np.std(values, ddof=1)) if len(values) > 1 else None


def fixed_threshold(traces: Sequence[Trace], threshold: float, maximize: bool) -> dict[str, Any]:
    """What it costs to reach a threshold. None stands for "never".

    A run's cost is what it had started by its hit or, if it missed, by its end. The expected running time (ERT) is
    the cost of all runs per hit. The median and the worst take a miss as never; the mean and the deviation take it
    at its cost, so with misses they are lower bounds.
    """
    crossings = [trace.crossing(threshold, maximize) for trace in traces]
    hit = np.array([crossing.started is not None for crossing in crossings])
    ends = [{**trace.counts, "seconds": trace.seconds} for trace in traces]
    started, checked, moves, seconds = (
        np.array(
            [getattr(c, key) if reached else end[key] for c, end, reached in zip(crossings, ends, hit, strict=True)]
        )
        for key in ("started", "checked", "moves", "seconds")
    )
    hits = int(hit.sum())
    picks = np.random.default_rng(0).integers(len(traces), size=(RESAMPLES, len(traces)))
    resampled_hits = hit[picks].sum(axis=1)
    resampled = np.where(resampled_hits, started[picks].sum(axis=1) / np.maximum(resampled_hits, 1), math.inf)
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], method="nearest")
    or_never = np.where(hit, started, math.inf)
    return {
        "hits": hits,
        "ert": float(started.sum() / hits) if hits else None,
        "ert_low": _finite(low),
        "ert_high": _finite(high),
        "median": _finite(float(np.median(or_never))),
        "mean": float(started.mean()),
        "std": _deviation(started),
        "best": _finite(or_never.min()),
        "worst": _finite(or_never.max()),
        "mean_checked": float(checked.mean()),
        # As papers often report it: over the runs that hit alone, which flatters an algorithm that misses.
        "hit_means": {
            key: float(cost[hit].mean()) if hits else None
            for key, cost in (("started", started), ("checked", checked), ("moves", moves))
        },
        "ert_seconds": float(seconds.sum() / hits) if hits else None,
    }


def fixed_budget(groups: Mapping[str, Sequence[Trace]], maximize: bool) -> dict[str, dict[str, Any]]:
    """How good each algorithm's runs end on one problem, and whether that differs from the best-ranked algorithm.

    Best, mean, worst and deviation are over the runs that found a feasible design. The median and the ranks put the
    others last. `p_value` is from a two-sided Mann-Whitney test, with Holm's correction.
    """
    from scipy import stats

    sign = -1.0 if maximize else 1.0
    finals = {
        name: np.array([math.inf if trace.best is None else sign * trace.best for trace in traces])
        for name, traces in groups.items()
    }
    pooled = stats.rankdata(np.concatenate(list(finals.values())))
    ranks = dict(zip(finals, np.split(pooled, np.cumsum([len(v) for v in finals.values()])[:-1]), strict=True))
    order = sorted(ranks, key=lambda name: ranks[name].mean())
    raw = {name: float(stats.mannwhitneyu(ranks[name], ranks[order[0]]).pvalue) for name in order[1:]}
    raw = {name: 1.0 if math.isnan(p) else p for name, p in raw.items()}  # every value tied
    corrected, floor = {}, 0.0
    for position, name in enumerate(sorted(raw, key=raw.__getitem__)):
        corrected[name] = floor = min(1.0, max(floor, raw[name] * (len(raw) - position)))
    summaries = {}
    for name, values in finals.items():
        found = values[np.isfinite(values)]
        summaries[name] = {
            **{key: sign * float(reduce(found)) if found.size else None for key, reduce in _REDUCTIONS.items()},
            "median": _finite(sign * float(np.median(values))),
            "std": _deviation(found),
            "feasible": found.size / values.size,
            "rank": 1 + sum(bool(other.mean() < ranks[name].mean()) for other in ranks.values()),
            "p_value": corrected.get(name),
        }
    return summaries
