"""The contract between back ends and simulators: a job goes in, an outcome comes out."""

import hashlib
import os
import re
import stat
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import AfterValidator, Field

from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import InputError
from swarmdist.masking import Secrets
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.formats import Format
from swarmdist.problem.variables import Design
from swarmdist.problem.wording import number
from swarmdist.reading.reader import Regex
from swarmdist.reading.units import PrintedUnit
from swarmdist.validation import Number, OneOrMany, PathText, Positive, Validated, Whole

Status = Literal["ok", "failed", "timed_out", "lost", "cancelled"]
ENDINGS: tuple[Status, ...] = get_args(Status)
FAILURES: tuple[Status, ...] = ("failed", "timed_out", "lost")
Outputs = dict[str, Any]  # each is a real or complex number, a NumPy array of them, or a text
Keep = Literal["failed", "all", "none"]
Section = tuple[str, list[str]]  # a title, and its paragraphs

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SEEDS = 99_999_989  # a prime that fits a field of 8 characters


class Checkpoint(NamedTuple):
    """What earlier attempts at a simulation hand to the next."""

    folder: Path
    names: tuple[str, ...]  # of the files, within that folder
    first: int  # the attempt that began the simulation, whose seed it keeps
    seconds: float = 0.0  # on the virtual clock: the work that is saved


@dataclass(frozen=True, slots=True)
class Task:
    """One attempt, as it travels from the loop to the simulator."""

    id: int
    x: Design
    case: str | None = None
    checkpoint: Checkpoint | None = None

    @property
    def restarted(self) -> int:
        return 1 if self.checkpoint else 0

    @property
    def first_id(self) -> int:
        """The attempt that began this simulation."""
        return self.checkpoint.first if self.checkpoint else self.id


@dataclass(slots=True)
class Provenance:
    """Where an attempt's values came from, as far as only a comparison with other attempts can judge it."""

    labels: dict[str, str] = field(default_factory=dict)  # by output: how it stood in its line
    rewritten: set[str] = field(default_factory=set)  # files that were brought along, and then written
    inherited: set[str] = field(default_factory=set)  # those that no key lists, and that were left as they came
    shared: set[str] = field(default_factory=set)  # files that it wrote outside its own folder
    files: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by output: those that its wildcard found
    matches: dict[str, int] = field(default_factory=dict)  # by output: how many there were, of which the last was read
    looked_up: set[str] = field(default_factory=set)  # names that a function asked its design for
    units: dict[str, PrintedUnit] = field(default_factory=dict)  # by output, if the study states none
    troubles: list[str] | None = None  # the lines of its logs that tell of any. None if it has no logs
    complaints: list[str] = field(default_factory=list)  # lines of its logs that may explain an empty result


class OutputDoubt(NamedTuple):
    """Another way to read an output."""

    output: str
    message: str  # it quotes the lines, and gives the key that settles it
    others: Sequence[Any] = ()  # what the value would be. Empty if that cannot be said


@dataclass(slots=True)
class Outcome:
    """How a simulation ended. A failure has a cause and never a value."""

    status: Status
    outputs: Outputs | None = None
    cause: str | None = None  # one line
    log: str | None = None  # the traceback, or the end of the simulator's output
    seconds: float = 0.0
    node: str | None = None
    node_id: str | None = None  # which tells apart nodes of one name
    faults: dict[str, str] | None = None  # by output: why it has no number
    unfound: Collection[str] = ()  # those of the faults that are no bad value, but the lack of any
    warnings: list[Diagnostic] = field(default_factory=list)
    doubts: list[OutputDoubt] = field(default_factory=list)
    provenance: Provenance | None = None
    declined: bool = False  # it failed by a code: the simulator works, though not for this design
    misused: bool = False  # it failed by a mistake in the wrapping, which any design would meet
    halt: str | None = None  # why no further simulation could be trusted
    is_cut_short: bool = False  # by the end of a start, or of its node or job. That says nothing of its design
    try_again: Callable[[], "Outcome"] | None = None  # it got no licence seat, and this goes on where it was refused
    skipped_steps: str | None = None  # why its later steps were not run
    is_folder_foreign: bool = False  # its work folder was there before it, and is not ours to remove
    disk_fault: str | None = None  # it was lost because its disk is full, or the like

    def fail(self, cause: str) -> None:
        self.status, self.outputs, self.cause = "failed", None, cause

    @property
    def has_text(self) -> bool:
        """Whether it may quote the simulator."""
        if self.cause or self.log or self.faults or self.warnings or self.doubts:
            return True
        if self.provenance and (self.provenance.troubles or self.provenance.complaints):
            return True
        return self.outputs is not None and str in map(type, self.outputs.values())

    def mask(self, secrets: Secrets) -> None:
        """Mask all that it quotes. A node may have secrets that the coordinator does not know."""
        if self.cause:
            self.cause = secrets.mask(self.cause)
        if self.log:
            self.log = secrets.mask(self.log)
        self.warnings = [replace(warning, text=secrets.mask(warning.text)) for warning in self.warnings]
        self.doubts = [doubt._replace(message=secrets.mask(doubt.message)) for doubt in self.doubts]
        if self.faults:
            self.faults = {name: secrets.mask(text) for name, text in self.faults.items()}
        if self.provenance and self.provenance.troubles:
            self.provenance.troubles = list(map(secrets.mask, self.provenance.troubles))
        if self.provenance:
            self.provenance.complaints = list(map(secrets.mask, self.provenance.complaints))
        if self.outputs:
            for name, value in self.outputs.items():
                if isinstance(value, str):
                    self.outputs[name] = secrets.mask_secrets(value)


def kind_of(cause: str | None) -> str:
    """A cause without the numbers and the quoted lines that differ from design to design."""
    return re.sub(r"-?\d*\.\d+(?:[eE][-+]?\d+)?|line \d+(?: \('.*'\))?", "#", cause or "")


def stamp(path: Path) -> tuple[int, int] | None:
    """A file's size and time of change, by which an edit shows. Zeros for a folder, and None if there is nothing."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (0, 0) if stat.S_ISDIR(status.st_mode) else (status.st_size, status.st_mtime_ns)


def attempt_folder(work: Path, attempt: int) -> Path:
    """The folder of an attempt, among those in `work`."""
    return work / f"{attempt:06d}"


@dataclass(frozen=True, slots=True)
class Workplace:
    """The circumstances under which a process runs simulations."""

    work: Path | None = None  # holds one folder per attempt
    root: Path | None = None  # holds the shipped files, on a node that cannot see the originals
    worker_of: int | None = None  # in a disposable worker process: the process whose death must end the work
    cancelled: threading.Event | None = None  # set only where simulations run on threads of one process
    run_seed: int = 0
    first_seed: int | None = None  # of attempt 1, if that is to repeat a simulation of some run
    cpus: int = 1  # of each simulation
    is_confined: bool = False  # it must keep to its `cpus`, since others may run beside it
    job_nodes: int = 0  # in a queue job of its own: the nodes that share its `cpus`
    scratch: str | None = None  # a folder of this node, in which it runs before its files go to `work`

    @property
    def is_cancelled(self) -> bool:
        return self.cancelled is not None and self.cancelled.is_set()

    def seed(self, attempt: int) -> int:
        """A positive seed that derives from the run's, and that no other attempt of the run has."""
        if attempt == 1 and self.first_seed is not None:
            return self.first_seed
        offset = int.from_bytes(hashlib.sha256(str(self.run_seed).encode()).digest()[:8])
        return 1 + (offset + 7919 * attempt) % _SEEDS

    def locate(self, path: Path) -> Path:
        """Where a shipped file is, given its absolute path on the coordinator."""
        return self.root / path.relative_to(path.anchor) if self.root else path

    def folder(self, attempt: int) -> Path:
        """The work folder of an attempt."""
        assert self.work is not None
        return attempt_folder(self.work, attempt)


@dataclass(frozen=True, slots=True)
class Dependencies:
    """What a node needs from the user's disk, as absolute paths."""

    files: frozenset[Path] = frozenset()
    import_roots: tuple[Path, ...] = ()

    @property
    def modules(self) -> set[Path]:
        """Those of the files that are imported. Unlike data, they are small, and may be edited while a run goes on."""
        return {path for path in self.files if path.suffix == ".py"} if self.import_roots else set()

    def __or__(self, other: "Dependencies") -> "Dependencies":
        return Dependencies(self.files | other.files, tuple(dict.fromkeys(self.import_roots + other.import_roots)))


class Simulator(ABC):
    """Turns the designs of one problem into outputs. Instances are pickled to reach the workers."""

    timeout: float | None = None
    retries: int | None = None
    restart: Sequence[str] = ()  # patterns of the files that make a checkpoint
    busy_pattern: str | None = None
    grace = 0.0  # seconds that its processes get to end by themselves
    cancel_seconds = 0.0  # for which a cancelled attempt is worth waiting for, since it then ends by itself
    is_formula = False  # it is a benchmark's, and so sure to repeat
    in_process = False  # it runs inside the worker, which then keeps whatever it has initialised
    keep: Keep | None = None  # None for a simulator that makes no work folders
    outputs: Collection[str] | None = None  # their names, if known before a run
    protocol_codes: Collection[float] = ()  # in an output that the problem uses, these mean that it failed
    needed: frozenset[str] = frozenset()  # the outputs that the problem uses
    complex_outputs: frozenset[str] = frozenset()  # those of them that it could use if they were complex
    units: Mapping[str, str] = {}  # that the study states

    def snapshot(self, folder: Path) -> Self:
        """This simulator with its input files as they are now, whatever becomes of them. It may fill `folder`."""
        return self

    def detach(self, folder: Path) -> None:  # noqa: B027 (optional)
        """Make a kept work folder independent of the snapshot, which is about to go."""

    def load(self, workplace: Workplace) -> None:  # noqa: B027 (optional)
        """Get ready in a new process. This is no part of any timeout."""

    def stage(self, task: Task, workplace: Workplace) -> Outcome | None:
        """Prepare an attempt's folder, which is no part of its timeout either. An outcome ends the attempt."""
        return None

    def is_input(self, folder: Path, name: str) -> bool:
        """Whether a file of a work folder is as `stage` wrote it, and so no part of a checkpoint."""
        return False

    @abstractmethod
    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        """Run one staged design. Reports failure as an outcome, not by raising."""

    def read_again(self, task: Task, workplace: Workplace) -> Outcome | None:
        """The outcome of an attempt that has ended well, from its folder. None if its outputs are not read there."""
        return None

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Everything that decides the outputs, as JSON. Runs with equal descriptions may share results."""

    def secrets(self) -> Secrets:
        """What must be masked in its logs and messages."""
        return Secrets()

    def account(self, task: Task, workplace: Workplace, outcome: Outcome) -> Iterator[Section]:
        """What went in and came out in an attempt whose folder is still there, for `check` to show."""
        if outcome.outputs:
            yield "Outputs", [f"{name} = {number(value)}" for name, value in outcome.outputs.items()]

    def order(self) -> tuple[Sequence[str] | None, Sequence[str] | None]:
        """The order of the variables' columns (None for the problem's) and of the outputs, in a headless table."""
        return None, list(self.outputs or ())

    def names_used(self) -> Collection[str] | None:
        """The definitions and the constants of cases that reach it, if that can be told."""
        return None

    def inputs(self) -> Collection[str] | None:
        """The columns of a design and the constants of cases that it gets, if it surely gets no others."""
        return None

    def doubts(self) -> list[Diagnostic]:
        """The ways in which its inputs may not be what the study means. `accept` settles each."""
        return []

    def formats(self) -> Mapping[str, Collection[Format]]:
        """The number formats through which each column of a design passes on its way in."""
        return {}

    def warnings(self) -> list[Diagnostic]:
        """The warnings that are due before anything has run."""
        return []

    def require_threads(self) -> None:  # noqa: B027 (optional)
        """Raise `InputError` if it cannot run on several threads of this process."""

    def finished(self) -> None:  # noqa: B027 (optional)
        """Called in the coordinator's process when a run has ended."""

    def dependencies(self) -> Dependencies:
        """The files to send to nodes."""
        return Dependencies()

    def require_programs(self) -> None:  # noqa: B027 (optional)
        """Raise `InputError` if this machine lacks a program that the simulator runs."""


def _within_clocks(seconds: float) -> float:
    """Three years stand for any longer time, which the system's timers may refuse."""
    return min(seconds, 1e8)


def _inside_folder(pattern: str) -> str:
    path = PurePath(pattern)
    if path.is_absolute() or os.pardir in path.parts or not path.parts:
        raise InputError(
            f"'{pattern}' is not inside the work folder. Name the solver's files there, such as \"*.rst\"."
        )
    if any("**" in part and part != "**" for part in path.parts):
        raise InputError(f"in '{pattern}', ** must stand alone between slashes, as in \"**/*.rst\".")
    return pattern


class Adapter(Validated):
    """A simulator. Every kind takes these keys.

    Args:
        timeout: Seconds for one simulation. Waiting in a queue, and copying its files, do not count.
        retries: Further attempts after a failure, a timeout or a lost worker. Without it only a lost attempt is
            retried, once.
        grace: Seconds between SIGTERM and SIGKILL, when a simulation must be ended.
        failure_values: Sentinel values, such as `[1e20, -999]`. A simulation with one among its outputs has failed.
        require: Conditions such as `'status == "converged"'`. A simulation that does not meet one has failed.
        accept: Signs of trouble that are sound in this study. Each message gives the entry.
        noisy: The same design gives other outputs each time.
        restart: The files and folders of a checkpoint, from which a later attempt goes on.
        busy_pattern: A regular expression for the words that mean that no licence seat is free.
    """

    timeout: Annotated[Positive, AfterValidator(_within_clocks)] | None = None
    retries: Annotated[Whole, Field(ge=0)] | None = None
    grace: Annotated[Number, Field(ge=0), AfterValidator(_within_clocks)] = 10.0
    failure_values: Annotated[tuple[Number, ...], OneOrMany] = ()
    require: Annotated[tuple[str, ...], OneOrMany] = ()
    accept: Annotated[tuple[str, ...], OneOrMany] = ()
    noisy: bool = False
    restart: Annotated[tuple[Annotated[PathText, AfterValidator(_inside_folder)], ...], OneOrMany] = ()
    busy_pattern: Regex | None = None

    @abstractmethod
    def bind(self, definitions: Definitions) -> Simulator:
        """Check the statement against a problem's names, and get ready to run its designs."""
