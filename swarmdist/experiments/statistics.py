"""The two tests of the literature. Runs that missed are always counted."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.experiments.trace import Trace
from swarmdist.problem.axes import Array, Mask
from swarmdist.record.view import Crossing

RESAMPLES = 2000
CONFIDENCE = 0.95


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
    started = _costs(traces, crossings, "started")
    checked = _costs(traces, crossings, "checked")
    moves = _costs(traces, crossings, "moves")
    seconds = _costs(traces, crossings, "seconds")
    hits = int(hit.sum())
    low, high = _ert_interval(started, hit)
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


def _costs(traces: Sequence[Trace], crossings: Sequence[Crossing], measure: str) -> Array:
    """What each run had spent by its hit or else by its end: "started", "checked", "moves" or "seconds"."""
    costs = []
    for trace, crossing in zip(traces, crossings, strict=True):
        if crossing.started is not None:
            costs.append(getattr(crossing, measure))
        elif measure == "seconds":
            costs.append(trace.seconds)
        else:
            costs.append(trace.counts[measure])
    return np.array(costs)


def _ert_interval(started: Array, hit: Mask) -> tuple[float, float]:
    """The bootstrap's confidence interval of the ERT. A resample without a hit has an infinite one."""
    picks = np.random.default_rng(0).integers(len(started), size=(RESAMPLES, len(started)))
    hits = hit[picks].sum(axis=1)
    erts = np.where(hits, started[picks].sum(axis=1) / np.maximum(hits, 1), math.inf)
    low, high = np.quantile(erts, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], method="nearest")
    return low, high


def fixed_budget(groups: Mapping[str, Sequence[Trace]], maximize: bool) -> dict[str, dict[str, Any]]:
    """How good each algorithm's runs end on one problem, and whether that differs from the best-ranked algorithm.

    Best, mean, worst and deviation are over the runs that found a feasible design. The median and the ranks put the
    others last. `p_value` is from a two-sided Mann-Whitney test, with Holm's correction.
    """
    sign = -1.0 if maximize else 1.0
    finals = {}  # signed, so that less is better
    for name, traces in groups.items():
        finals[name] = np.array([math.inf if trace.best is None else sign * trace.best for trace in traces])
    ranks = _pooled_ranks(finals)
    mean_ranks = {name: float(ranks[name].mean()) for name in ranks}
    leader, *others = sorted(mean_ranks, key=mean_ranks.__getitem__)
    p_values = _holm({name: _p_value(ranks[name], ranks[leader]) for name in others})
    summaries = {}
    for name, values in finals.items():
        ahead = [other for other in mean_ranks if mean_ranks[other] < mean_ranks[name]]
        summaries[name] = _summary(values, sign) | {"rank": 1 + len(ahead), "p_value": p_values.get(name)}
    return summaries


def _summary(values: Array, sign: float) -> dict[str, Any]:
    """The figures of one algorithm's signed final values, in which a run without a feasible design is infinite."""
    found = values[np.isfinite(values)]
    return {
        "best": sign * float(found.min()) if found.size else None,
        "mean": sign * float(found.mean()) if found.size else None,
        "worst": sign * float(found.max()) if found.size else None,
        "median": _finite(sign * float(np.median(values))),
        "std": _deviation(found),
        "feasible": found.size / values.size,
    }


def _pooled_ranks(finals: Mapping[str, Array]) -> dict[str, Array]:
    """The ranks of each algorithm's runs among the runs of all."""
    from scipy import stats  # slow to import

    pooled = stats.rankdata(np.concatenate(list(finals.values())))
    ends = np.cumsum([len(values) for values in finals.values()])
    return dict(zip(finals, np.split(pooled, ends[:-1]), strict=True))


def _p_value(ranks: Array, leader_ranks: Array) -> float:
    from scipy import stats  # slow to import

    p = float(stats.mannwhitneyu(ranks, leader_ranks).pvalue)
    return 1.0 if math.isnan(p) else p  # every value tied


def _holm(p_values: Mapping[str, float]) -> dict[str, float]:
    """Holm's correction: of `m` values the smallest is multiplied by `m`, the next by `m - 1`, keeping their order."""
    corrected = {}
    largest = 0.0
    for position, name in enumerate(sorted(p_values, key=p_values.__getitem__)):
        largest = max(largest, p_values[name] * (len(p_values) - position))
        corrected[name] = min(1.0, largest)
    return corrected
