"""The contract between back ends and simulators: a job goes in, an outcome comes out."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from swarmdist.problem.definitions import Definitions
from swarmdist.problem.model import Model, Positive, Whole
from swarmdist.problem.variables import Design

Status = Literal["ok", "failed", "timed_out", "lost", "cancelled"]
Outputs = dict[str, Any]
Keep = Literal["failed", "all", "none"]


@dataclass(slots=True)
class Outcome:
    """How a simulation ended. A failure has a cause and never a value."""

    status: Status
    outputs: Outputs | None = None
    cause: str | None = None  # one line
    log: str | None = None  # the traceback, or the end of the simulator's output
    seconds: float = 0.0
    node: str | None = None


def attempt_folder(work: Path, attempt: int) -> Path:
    """The folder of an attempt, among those in `work`."""
    return work / f"{attempt:06d}"


@dataclass(frozen=True, slots=True)
class Site:
    """The circumstances under which a process runs simulations."""

    work: Path | None = None  # holds one folder per attempt
    root: Path | None = None  # holds the shipped files, on a node that cannot see the originals
    worker_of: int | None = None  # in a disposable worker process: the process whose death must end the work
    cancelled: threading.Event | None = None

    def locate(self, path: Path) -> Path:
        """Where a shipped file is, given its absolute path on the coordinator."""
        return self.root / path.relative_to(path.anchor) if self.root else path

    def folder(self, attempt: int) -> Path:
        """The work folder of an attempt."""
        assert self.work is not None
        return attempt_folder(self.work, attempt)


@dataclass(frozen=True, slots=True)
class Shipment:
    """What a node needs from the user's disk, as absolute paths."""

    files: frozenset[Path] = frozenset()
    import_roots: tuple[Path, ...] = ()

    def __or__(self, other: "Shipment") -> "Shipment":
        return Shipment(self.files | other.files, tuple(dict.fromkeys(self.import_roots + other.import_roots)))


class Simulator(ABC):
    """Turns the designs of one problem into outputs. Instances are pickled to reach the workers."""

    timeout: float | None = None
    retries: int | None = None
    keep: Keep | None = None  # None for a simulator that makes no work folders
    outputs: Collection[str] | None = None  # their names, if known before a run

    @abstractmethod
    def simulate(self, x: Design, attempt: int, site: Site) -> Outcome:
        """Run one design. Reports failure as an outcome, not by raising."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Everything that decides the outputs, as JSON. Runs with equal descriptions may share results."""

    def vocabulary(self) -> Collection[str] | None:
        """Where `outputs` is unknown: words among which their names should be, if that much is known."""
        return None

    def formats(self) -> Mapping[str, Collection[str]]:
        """The number formats through which each variable passes on its way in."""
        return {}

    def shipment(self) -> Shipment:
        """The files to send to nodes."""
        return Shipment()

    def require_programs(self) -> None:  # noqa: B027 (optional)
        """Raise `InputError` if this machine lacks a program that the simulator runs."""


class Adapter(Model):
    """The user's statement of a simulator."""

    timeout: Positive | None = None
    retries: Annotated[Whole, Field(ge=0)] | None = None

    @abstractmethod
    def bind(self, definitions: Definitions) -> Simulator:
        """Check the statement against a problem's names, and get ready to run its designs."""
