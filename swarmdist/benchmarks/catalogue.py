"""Looking benchmarks up by name."""

import copyreg

from swarmdist.benchmarks import cec2006, cec2013, machines, trusses
from swarmdist.benchmarks.definition import Benchmark
from swarmdist.errors import InputError, suggest

_FAMILIES = (machines.entries, trusses.entries, cec2006.entries, cec2013.entries)
_ALL = {entry.name: entry for entries in _FAMILIES for entry in entries()}


def names() -> list[str]:
    """The names of all benchmarks."""
    return list(_ALL)


def get(name: str) -> Benchmark:
    """The benchmark with this name."""
    if name not in _ALL:
        raise InputError(f"unknown benchmark '{name}'. {suggest(name, _ALL)}")
    return _ALL[name]


copyreg.pickle(Benchmark, lambda benchmark: (get, (benchmark.name,)))  # by name, since its formulas may be closures
