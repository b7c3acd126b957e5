"""Looking benchmarks up by name."""

import copyreg
from typing import Any

from swarmdist.benchmarks import cec2006, cec2013, machines, trusses
from swarmdist.benchmarks import fronts as several
from swarmdist.benchmarks.definition import Benchmark, FrontBenchmark
from swarmdist.errors import InputError, suggest

_FAMILIES = (machines.entries, trusses.entries, cec2006.entries, cec2013.entries, several.entries)
ALL = {entry.name: entry for entries in _FAMILIES for entry in entries()}


def names(*, fronts: bool = False) -> list[str]:
    """The names of the benchmarks with one objective or, with `fronts`, of those with several."""
    return [name for name, entry in ALL.items() if isinstance(entry, FrontBenchmark) == fronts]


def get(name: str) -> Any:
    """The `Benchmark` or `FrontBenchmark` with this name."""
    if name not in ALL:
        raise InputError(f"unknown benchmark '{name}'. {suggest(name, ALL)}")
    return ALL[name]


for _kind in (Benchmark, FrontBenchmark):
    copyreg.pickle(_kind, lambda benchmark: (get, (benchmark.name,)))  # by name, since its formulas may be closures
