"""The seeded problems that net.py runs. They use public names only, so that any commit can run them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import fits
import literature
import noisy
import scenarios
import sizing
import untidy

import swarmdist as sd


@dataclass(frozen=True)
class Run:
    """One seed of a case. `error` is how far a live result still is from the best, and is met at each of the goals."""

    problem: sd.Problem
    error: Callable[[sd.Result], float]
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    build: Callable[[int], Run]
    budget: int
    seeds: int
    goals: tuple[float, ...] = (0.05, 0.01)
    workers: int = 1
    lasting: bool = False  # the error can rise again, so the run goes on to its budget
    resumed: bool = False  # it is stopped after a few results, and continued
    hurried: bool = False  # every other proposal is made as if workers were waiting

    def on_many(self, budget: int, seeds: int) -> "Case":
        return replace(self, kind="parallel", workers=32, budget=budget, seeds=seeds)


def single(problem: sd.Problem, best: float, start: Any = None) -> Run:
    return Run(problem, lambda result: (result.best.objective - best) / abs(best), {"warm_start": start})


def _catalogued(name: str, kind: str, seeds: int = 10, budget: int = 200) -> Case:
    """A + marks simulated constraints."""
    own = sd.benchmarks.get(name.rstrip("+"))
    mode = "simulated" if "+" in name else "cheap"
    return Case(name, kind, lambda seed: single(own.build(mode), own.best_value), budget, seeds, (0.01, 0.001))


def _published(name: str, kind: str, seeds: int = 10) -> Case:
    problem, best = next(pair for pair in literature.problems("simulated") if pair[0].name == name)
    return Case(f"{name}+", kind, lambda seed: single(problem, best), 200, seeds, (0.01, 0.001))


def _untidy(make: Callable[[], untidy.Case], kind: str, seeds: int, goals: tuple[float, ...] = (0.05, 0.01)) -> Case:
    problem, best, start, budget = make()
    return Case(make.__name__, kind, lambda seed: single(problem, best, start), budget, seeds, goals)


def _sized(make: Callable[[int], sizing.Sizing], size: int, budget: int, seeds: int) -> Case:
    own = cache(partial(make, size))
    return Case(f"{make.__name__}-{size}", "large", lambda seed: single(own().problem(), own().best), budget, seeds)


def _fitted(name: str) -> Case:
    def build(seed: int) -> Run:
        trial = fits.Trial(fits.FITS[name], seed)
        return single(trial.problem(), trial.least, trial.design(trial.start()))

    return Case(name, "fitted", build, 200, 10, (0.1, 0.001))


def fronted(name: str, *goals: float) -> Case:
    own = sd.benchmarks.get(name)

    def missing(result: sd.Result) -> float:
        return 1 - own.share([list(member.objectives.values()) for member in result.front])

    return Case(name, "fronted", lambda seed: Run(own.build("simulated"), missing), 100, 4, goals)


def _noisy(name: str, level: float, *goals: float) -> Case:
    own = next(case for case in noisy.CASES if case.name == name)

    def gap(result: sd.Result) -> float:
        x = list(result.best.x.values())
        return float("inf") if (own.rows(x) > 0).any() else (own.objective(x) - own.best) / abs(own.best)

    def build(seed: int) -> Run:
        return Run(noisy.problem(own, level, seed), gap)

    return Case(f"{name}~{level:.0%}", "noisy", build, noisy.BUDGET, 6, goals, lasting=True)


def _bar(name: str, kind: str, make: Callable[[], sd.Problem], best: float, budget: int, **options: Any) -> Case:
    def build(seed: int) -> Run:
        return replace(single(make(), best), options=options)

    return Case(name, kind, build, budget, 8)


def _after_a_coarse_run(seed: int) -> Run:
    coarse = sd.optimize(scenarios.plain(bias=0.9), 25, backend="virtual", seed=seed)
    return single(scenarios.plain(), scenarios.least_mass([0]), coarse)


def _with_scenarios() -> Iterator[Case]:
    """Cases, tolerances and noise, alone and together; a field; a coarse model."""
    least, every = scenarios.least_mass, range(len(scenarios.LOADS))
    cases, tolerant = scenarios.with_cases, partial(scenarios.plain, 0.1)
    yield _bar("bar cases", "cases", cases, least(every), 200)
    yield _bar("bar all cases", "cases", cases, least(every), 200, all_cases=True)
    yield _bar("bar failing case", "cases", partial(cases, fails_below=2.0), least(every), 200)
    yield replace(
        _bar("bar noisy cases", "cases", partial(cases, noise=0.02), least(every), 240), lasting=True, seeds=3
    )
    yield _bar("bar tolerances", "tolerances", tolerant, least([0], 0.1), 100)
    yield _bar("bar cases and tolerances", "tolerances", partial(cases, 0.1), least(every, 0.1), 200)
    yield _bar("bar field", "fields", scenarios.with_field, least([0]), 100)
    yield Case("bar coarse", "coarse", _after_a_coarse_run, 100, 8, (0.01, 0.001))
    yield _bar("bar cases sf", "others", cases, least(every), 600, algorithm="sf")
    yield _bar("bar tolerances sf", "others", tolerant, least([0], 0.1), 150, algorithm="sf")
    yield _bar("bar noisy cases sf", "others", partial(cases, noise=0.02), least(every), 240, algorithm="sf")


def _alone() -> Iterator[Case]:
    smooth = "welded-beam spring g06 g07 g13 welded-beam+ spring+ g01+ g05+ g06+ g07+ g09+ g10+ g13+ truss-10+"
    yield from (_catalogued(name, "smooth") for name in smooth.split())
    yield from (_published(name, "smooth") for name in ("cantilever", "bulkhead", "stepped_beam", "branin"))
    yield _untidy(untidy.curved_valley, "smooth", 4, (1, 0.2))
    yield _untidy(untidy.tilted_trough, "smooth", 4)
    yield from (_catalogued(name, "rugged") for name in ("g08", "g08+", "g12+"))
    yield from (_published(name, "rugged") for name in ("g24", "sine_toy"))
    yield _untidy(untidy.two_wells, "rugged", 4)
    yield _untidy(untidy.speckled, "rugged", 10)
    discrete = "pressure-vessel pressure-vessel+ pressure-vessel-wide speed-reducer+ welded-beam-discrete+ coil-spring"
    yield from (_catalogued(name, "discrete") for name in discrete.split())
    yield from (_catalogued(name, "discrete", 6) for name in ("coil-spring+", "welded-beam-materials+"))
    yield _published("concrete_beam", "discrete")
    yield from (_untidy(make, "failing", 10) for make in (untidy.working_island, untidy.sentinel, untidy.cliff))
    yield _untidy(untidy.flag_at_optimum, "flagged", 10)
    yield _untidy(untidy.violated_flag, "flagged", 6, (1, 0.2))
    yield _untidy(untidy.rare_flags, "flagged", 8, (2,))
    yield _untidy(untidy.far_patch, "flagged", 6)
    yield from (_sized(sizing.tower, 20, 200, 6), _sized(sizing.wing, 12, 300, 6), _sized(sizing.tower, 40, 400, 3))
    yield from (_sized(sizing.beam, 60, 500, 3), _sized(sizing.panels, 100, 500, 3))
    yield from map(_fitted, fits.FITS)
    yield from (fronted("welded-beam-front", 0.02, 0.005), fronted("disc-brake", 0.02, 0.01))
    yield from (fronted("car-side", 0.15, 0.08), fronted("osy", 0.1, 0.02), fronted("zdt3-10", 0.3, 0.08))
    yield from (_noisy("branin", 0.05, 0.03, 0.01, 0.003), _noisy("hartmann-6", 0.01, 0.05, 0.01, 0.002))
    yield _noisy("spring", 0.05, 0.03, 0.01, 0.003)
    yield from (_noisy("welded-beam-limits", 0.05, 0.05, 0.02, 0.01), _noisy("spring-limits", 0.01, 0.03, 0.015, 0.007))
    yield from _with_scenarios()


def cases() -> Iterator[Case]:
    alone = {case.name: case for case in _alone()}
    yield from alone.values()
    for name in ("welded-beam+", "g07+", "pressure-vessel+", "cliff", "flag_at_optimum", "tower-20", "peaks"):
        yield alone[name].on_many(640, 4)
    yield alone["beam-60"].on_many(1000, 2)
    yield alone["osy"].on_many(200, 2)
    yield alone["branin~5%"].on_many(300, 4)
    for name in ("bar cases", "bar tolerances", "bar cases and tolerances", "bar cases sf"):
        yield alone[name].on_many(400, 3)
    for name in ("g07+", "bar cases", "bar tolerances", "bar cases and tolerances", "bar noisy cases", "bar cases sf"):
        yield replace(alone[name], name=f"{name} resumed", resumed=True, seeds=4)
    for name in ("g08+", "welded-beam-materials+", "speckled", "bar cases and tolerances"):  # the search after a hit
        yield replace(alone[name], name=f"{name} to the end", kind="long", budget=150, lasting=True, seeds=2)
    yield replace(alone["g07+"].on_many(640, 4), name="g07+ hurried", hurried=True)
