"""The catalogue of benchmark problems."""

from swarmdist.benchmarks.catalogue import get, names
from swarmdist.benchmarks.definition import Benchmark, FrontBenchmark

__all__ = ["Benchmark", "FrontBenchmark", "get", "names"]
