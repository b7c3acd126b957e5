"""The catalogue of benchmark problems."""

from swarmdist.benchmarks.catalogue import get, names
from swarmdist.benchmarks.definition import Benchmark

__all__ = ["Benchmark", "get", "names"]
