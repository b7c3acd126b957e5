"""`Diagnostic`: a message that a run gives beside its answer. Code goes by its topic, and never by its wording."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Self

log = logging.getLogger("swarmdist")


class Topic(StrEnum):
    """What a message is about. Journals hold these values."""

    # The study, before anything has run.
    ENCODING = "encoding"
    DATA = "data"  # a doubt in reading measurements, cases or earlier results
    GAPS = "data gaps"  # in measurements, and left out
    UNUSED_CONSTANT = "unused"
    LIST_OVER_CASES = "list"
    SPREAD_OVER_CASES = "spread"
    WIDE_TOLERANCE = "tolerance"
    ROUGH_FORMAT = "format"
    VECTOR_ARGUMENT = "vector"
    SCRIPT_MOVES = "moves"
    SMALL_BUDGET = "few simulations"
    START = "start"

    # One simulation.
    READING = "reading"  # its text can be read in another way
    UNUSED_READING = "unused reading"  # the same, of an output that nothing uses
    UNREAD_OUTPUT = "unread"
    SHADOWED_OUTPUT = "shadowed"
    UNLISTED_FILE = "unlisted"
    BACKGROUND_PROCESS = "background"
    LEFTOVER_FILE = "leftover"
    CHANGED_LABEL = "relabelled"
    SHARED_FILE = "shared file"
    SHARED_OBJECT = "shared object"
    SHARED_MODEL = "shared model"
    FAILURE_CODE = "code"

    # A result, beside its peers.
    DECLARED_FAILURE = "declared"  # by a `require` or a `failure_values` that came after it
    OUTLIER = "outlier"
    ODD_LENGTH = "odd length"
    ODD_END = "odd end"
    ODD_WORD = "odd word"
    ODD_OUTPUT = "odd output"
    ODD_VALUE = "odd value"
    ODD_FILES = "odd files"
    ODD_MATCHES = "odd matches"
    ODD_LOG = "odd log"
    NOISE = "noise"
    FEW_RESULTS = "few results"

    # Repeats.
    SMALL_DIFFERENCE = "small difference"
    FAILED_REPEAT = "failed repeat"
    STALE_SOURCE = "stale"
    DISTURBANCE = "disturbance"

    # Results that this start has not simulated.
    CHANGED_NUMBER = "numbers"
    CHANGED_GLOBAL = "globals"
    DEFINITION_NOT_GIVEN = "given"
    UNKNOWN_STATE = "state"
    OPAQUE_STATE = "opaque"
    REUSED = "reused"  # a doubt that came along with reused results
    PRIOR_RESULTS = "prior"  # some were left out, or could not be used as the user may expect

    # Machines and folders.
    NODE = "node"
    CLUSTER = "cluster"
    FOLDER = "folder"
    BURST = "burst"

    OTHER = "other"  # of a journal that another release wrote


# These tell of something that was handled rightly. Any other message is a warning.
_NOTICES = frozenset({Topic.GAPS, Topic.UNUSED_READING, Topic.SMALL_DIFFERENCE})

# These stay true of results that another run reuses. That run works the others out for itself.
_ABOUT_RESULTS = frozenset(
    {
        Topic.ROUGH_FORMAT,
        Topic.VECTOR_ARGUMENT,
        Topic.READING,
        Topic.UNREAD_OUTPUT,
        Topic.SHADOWED_OUTPUT,
        Topic.UNLISTED_FILE,
        Topic.BACKGROUND_PROCESS,
        Topic.LEFTOVER_FILE,
        Topic.CHANGED_LABEL,
        Topic.SHARED_FILE,
        Topic.SHARED_OBJECT,
        Topic.SHARED_MODEL,
        Topic.FAILURE_CODE,
        Topic.CHANGED_NUMBER,
        Topic.CHANGED_GLOBAL,
        Topic.REUSED,
    }
)


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """A run says one thing for each topic and `subject`, which may be the name of an output or of a file."""

    topic: Topic
    text: str
    subject: str = ""
    simulations: tuple[int, ...] = ()  # the ids of those that it is about, where they are known

    @property
    def key(self) -> str:
        """What a journal files it under."""
        return f"{self.topic}:{self.subject}" if self.subject else str(self.topic)

    @property
    def entry(self) -> str:
        """What `accept` is given, if what this tells of is sound."""
        return f"{self.topic} {self.subject}".strip()

    @classmethod
    def from_key(cls, key: str, text: str) -> Self:
        topic, _, subject = key.partition(":")
        try:
            return cls(Topic(topic), text, subject)
        except ValueError:
            return cls(Topic.OTHER, text, key)

    @property
    def is_notice(self) -> bool:
        return self.topic in _NOTICES

    def say(self) -> None:
        log.log(logging.INFO if self.is_notice else logging.WARNING, "%s", self.text)

    @property
    def is_about_results(self) -> bool:
        return self.topic in _ABOUT_RESULTS

    def of_simulation(self, number: int) -> Self:
        """This message from a simulator, now that it is known which simulation it came from."""
        return replace(self, text=f"Simulation {number}: {self.text}", simulations=(number,))


class StudyDoubt(NamedTuple):
    """A way in which a study or its data could mean something else. It stops a run before its first simulation."""

    text: str  # it gives what settles it
    place: tuple[str | int, ...]
    name: str | None = None  # of the data that it is about. It does not count if nothing uses those


Remarks = list[Diagnostic | StudyDoubt]


def distinct(diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    """The first for each topic and subject."""
    firsts: dict[str, Diagnostic] = {}
    for diagnostic in diagnostics:
        firsts.setdefault(diagnostic.key, diagnostic)
    return list(firsts.values())


def merged_notices(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """One notice for each topic: the first, with the number of the others."""
    by_topic: dict[Topic, list[Diagnostic]] = {}
    for diagnostic in diagnostics:
        if diagnostic.is_notice:
            by_topic.setdefault(diagnostic.topic, []).append(diagnostic)
    merged = []
    for first, *others in by_topic.values():
        more = f" And {len(others):,} more like this." if others else ""
        merged.append(replace(first, text=first.text + more))
    return merged
