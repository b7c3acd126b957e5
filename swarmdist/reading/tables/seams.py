"""Whether rows that follow a break carry a table on. The first column and the lines between them are the evidence."""

import functools
import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from enum import Enum, auto

from swarmdist.reading.numbers import ReadError, read_number
from swarmdist.reading.tables.cells import Cells, is_aside, is_rule
from swarmdist.reading.tables.top import Line, Top, heads

_PAGE_MARK = re.compile(r"\f|\bpage\W*\d+(?:\s*(?:of|/)\s*\d+)?|\bcont(?:inued|'?d)\b", re.IGNORECASE)
_CLOCK = re.compile(r"\d+:\d\d:\d\d")
_REMARK = re.compile(r"\W*(?:\w+ )?(?:warning|note|notice|info\w*|message|error|remark)\b", re.IGNORECASE)
_SUMMARY = re.compile(r"\W*(?:grand |sub ?)?(?:totals?|sums?|mean|average|m(?:ax|in)(?:imum)?)\b(?!-)", re.IGNORECASE)
_REAL_ROWS = 5  # it takes so many before a rising column of reals is known for an axis, and not for chance
_LATEST_KEYS = 8  # that show which way the first column runs


class Order(Enum):
    """How the first cell of a row stands to those before it."""

    RUNS_ON = auto()
    BEGINS_ANEW = auto()
    NEW_NAME = auto()
    UNKNOWN = auto()


class Seam(Enum):
    JOINS = auto()
    ENDS = auto()
    DOUBTFUL = auto()


def as_index(text: str) -> float | None:
    try:
        return float(text) if text.isdecimal() else read_number(text)
    except ReadError:
        return None


class FirstColumn:
    """The first cell of each row of a table."""

    def __init__(self) -> None:
        self.keys: list[str] = []
        self._seen: set[str] = set()  # it is filled only when a break asks for it
        self._seen_count = 0

    @property
    def first(self) -> str:
        return self.keys[0] if self.keys else ""

    def order_of(self, following: Sequence[str]) -> Order:
        """How the first cells of some further rows stand to these."""
        latest = self.keys[-_LATEST_KEYS:]
        indices = [as_index(key) for key in (*latest, *following[:1])]
        numbers = [index for index in indices if index is not None]
        if len(numbers) < len(indices):
            return self._order_of_names(following)
        *steps, step = [second - first for first, second in itertools.pairwise(numbers)]
        directions = {each > 0 for each in steps if each}
        are_ids = all(map(str.isdigit, latest))
        if len(directions) > 1 and are_ids and len(self.keys) >= _REAL_ROWS:  # sorted by something else
            return self._order_of_names(following)
        if len(directions) != 1:
            return Order.BEGINS_ANEW if following[0] == self.first else Order.UNKNOWN
        if not _keeps_course(steps, step):
            return Order.BEGINS_ANEW
        if are_ids or len(latest) >= _REAL_ROWS:
            return Order.RUNS_ON
        return Order.UNKNOWN

    def _order_of_names(self, following: Sequence[str]) -> Order:
        return Order.NEW_NAME if self._are_new(following) else Order.BEGINS_ANEW

    def _are_new(self, following: Sequence[str]) -> bool:
        self._seen.update(self.keys[self._seen_count :])
        self._seen_count = len(self.keys)
        return self._seen.isdisjoint(following)

    def is_next(self, key: str) -> bool:
        """Whether a cell is the number that comes after those of the rows."""
        edge = self.keys[-1] if self.keys else ""
        return key.isdecimal() and edge.isdecimal() and as_index(key) == float(edge) + 1


def _keeps_course(steps: Sequence[float], step: float) -> bool:
    """Whether a step goes the way that all earlier `steps` did. It may stand still only if one of those has."""
    if step == 0:
        return 0 in steps
    return (step > 0) == any(earlier > 0 for earlier in steps)


def is_remark(line: str) -> bool:
    """Whether a line of text is such as a warning, which may come between any two rows."""
    return bool(_REMARK.match(line))


def is_summary(line: str) -> bool:
    """Whether a line begins with a word such as Total."""
    return bool(_SUMMARY.match(line))


@functools.lru_cache(maxsize=256)
def essence(line: str) -> str:
    """A line of text without what changes from page to page. Nothing is left of a rule or a blank line."""
    return " ".join(re.findall(r"\w+(?:\.\w+)*", _CLOCK.sub(" ", _PAGE_MARK.sub(" ", line))))


def without_numbers(line: str) -> str:
    return re.sub(r"[-+.\d]*\d(?:[eE][-+]?\d+)?", "", essence(line))


def _new_texts(between: Iterable[Line], known: Collection[str]) -> list[Line]:
    """The lines of a break that say more than the top of the table did, of whose lines `known` has the essence."""
    return [line for line in between if essence(line.text) not in ("", *known) and not is_aside(line.text)]


def _has_page_mark(between: Iterable[Line]) -> bool:
    return any(_PAGE_MARK.search(line.text) for line in between)


def seam_within(top: Top, between: Sequence[Line], row: Cells, order: Order, is_spaced: bool) -> Seam:
    """Judge a row that follows other lines, and no heading. `is_spaced` says that each row so far has stood alone."""
    texts = _new_texts(between, [essence(line.text) for line in top.above])
    if texts and not _has_page_mark(between):
        return _seam_after_text(top, between, texts, row, order)
    if order is Order.BEGINS_ANEW and not is_spaced:
        return Seam.DOUBTFUL
    is_only_space = all(is_rule(line.text) and "\f" not in line.text for line in between)
    return Seam.JOINS if order is Order.RUNS_ON or is_spaced or not is_only_space else Seam.DOUBTFUL


def _seam_after_text(top: Top, between: Sequence[Line], texts: list[Line], row: Cells, order: Order) -> Seam:
    if is_remark(texts[0].text) and not any(heads(line, row) for line in texts[1:]):
        return Seam.DOUBTFUL if order is Order.BEGINS_ANEW else Seam.JOINS
    titles = {without_numbers(line.text) for line in top.texts[1:]}
    if all(without_numbers(line.text) in titles for line in texts):  # such as "Floor 2", after "Floor 1"
        return Seam.JOINS if order in (Order.RUNS_ON, Order.NEW_NAME) else Seam.DOUBTFUL
    if top.header and any(heads(line, row) for line in texts):
        return Seam.ENDS
    return _seam_by_order(top, between, texts[0], order)


def _seam_by_order(top: Top, between: Sequence[Line], first_text: Line, order: Order) -> Seam:
    """Judge a row after a text that is no remark, known title or header. That never plainly joins."""
    has_blank_line = not all(line.cells for line in between)
    if order is Order.RUNS_ON:
        ends = has_blank_line and _is_title(first_text.text, top.above[0].text)
    elif order is Order.BEGINS_ANEW:
        ends = not (top.has_subtitle and top.header)
    elif order is Order.NEW_NAME:
        ends = has_blank_line
    else:
        ends = True
    return Seam.ENDS if ends else Seam.DOUBTFUL


def _is_title(line: str, heading: str) -> bool:
    """Whether a line is worded as a title is, and not as a sentence: briefly, in capitals, or much as the heading."""
    words = without_numbers(line).split()
    shared = set(words) & set(without_numbers(heading).split())
    return len(words) <= 2 or line.isupper() or len(shared) > 1


def is_next_page(known: Collection[str], between: Sequence[Line], order: Order) -> bool:
    """Whether the rows under a repeated heading are a further page. `known` has the essence of its first top."""
    if order is Order.BEGINS_ANEW:
        return False
    if _has_page_mark(between):
        return True
    return order is not Order.UNKNOWN and not _new_texts(between, known)
