"""The shape of a bench: its problems and their goals, and a cell for each algorithm and number of workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Goal = tuple[float | None, float]  # a gap and its threshold; a threshold that was given as a value has no gap


@dataclass(frozen=True)
class Subject:
    """A problem under test."""

    name: str
    maximize: bool
    dimension: int
    goals: list[Goal]
    measure: str = "objective"  # or, where a run cannot know it: "true objective", "share of the hypervolume"
    variables: Sequence[str] = ()

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Subject":
        goals = [tuple(goal) for goal in stored["goals"]]
        return cls(**{**stored, "goals": goals})


@dataclass(frozen=True)
class Cell:
    """One problem under one algorithm on one number of workers: a run for each seed."""

    problem: str
    algorithm: str
    workers: int
    key: str  # a digest of all that decides its runs but the seed


@dataclass(frozen=True)
class BenchLayout:
    """The shape of a bench's results, as its journal keeps it."""

    subjects: list[Subject]
    cells: list[Cell]
    seeds: int
    full_budget: bool
    settings: dict[str, Any]
    digests: dict[str, str] = field(default_factory=dict)  # by "problem NAME", and by "algorithm NAME" for a user's

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "BenchLayout":
        subjects = [Subject.from_json(subject) for subject in stored["subjects"]]
        cells = [Cell(**cell) for cell in stored["cells"]]
        return cls(**{**stored, "subjects": subjects, "cells": cells})

    @property
    def compares_workers(self) -> bool:
        return len({cell.workers for cell in self.cells}) > 1
