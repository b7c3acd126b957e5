"""Holding the status of each row of a table against those of the others, whatever the word and the language.

A word that is not known may tell of a failure, or only name a regime. So such a row never wins on trust.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

from swarmdist.coordinator.history.standings import Standing, standings
from swarmdist.failure_signs import is_plain_success, is_regime, is_trouble, state_of, status_word
from swarmdist.importers.dialects import STATE_COLUMNS
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Evaluator

_Rivals = dict[frozenset[str], list[Standing]]  # by the words of a design's rows


class Doubt(Enum):
    FAILED = "failed"  # its word tells of trouble, where others tell of success
    LEADS = "leads"  # it would beat the sound rows, so only a simulation can settle it
    UNSOUND = "unsound"  # others tell of success, and it does not


class OddRow(NamedTuple):
    doubt: Doubt
    word: str
    standing: Standing


class _Guess(NamedTuple):
    """A guess at which words are sound, and the designs that lead if it is right."""

    sound: set[str]
    leaders: list[Standing]

    def finds_harmless(self, word: str, standing: Standing) -> bool:
        """Whether a row is sound, or could not win anyway."""
        return word in self.sound or any(leader.is_as_good_as(standing) for leader in self.leaders)


def odd_rows(priors: Sequence[PriorResult], evaluator: Evaluator) -> dict[int, OddRow]:
    """The rows that their status keeps from being trusted, by their places. Each source has words of its own."""
    sources: dict[int, list[int]] = {}
    for place, prior in enumerate(priors):
        if prior.outputs and not prior.simulator:
            sources.setdefault(prior.source, []).append(place)
    odd: dict[int, OddRow] = {}
    for places in sources.values():
        rows = [priors[place] for place in places]
        for words in _status_columns(rows, evaluator):
            odd = {places[index]: row for index, row in _odd_in_column(rows, words, evaluator)} | odd
    return odd


def _status_columns(rows: list[PriorResult], evaluator: Evaluator) -> Iterator[list[str]]:
    """The words of each column that is a status by its heading, or because most of its cells tell of success."""
    yield [status_word(row.status) for row in rows]
    tables = [row.outputs or {} for row in rows]
    for name in dict.fromkeys(name for outputs in tables for name in outputs if name not in evaluator.needed):
        words = [status_word(outputs.get(name)) for outputs in tables]
        is_headed_so = name.casefold() in STATE_COLUMNS or name.casefold().endswith("status")
        if is_headed_so or 2 * sum(map(is_plain_success, words)) >= len(words):
            yield words


def _odd_in_column(rows: list[PriorResult], words: list[str], evaluator: Evaluator) -> Iterator[tuple[int, OddRow]]:
    counts = Counter(words)
    known = {word for word in counts if is_plain_success(word) or is_regime(word)}
    readings = [known] if known else [{word} for word in _commonest(counts)]  # each is a guess at the sound words
    if readings == [set(counts)]:
        return
    found = standings(rows, evaluator)
    rivals = _rivals(rows, words, found, evaluator)
    guesses = [_Guess(sound, _leaders(rivals, sound)) for sound in readings]
    has_success = any(map(is_plain_success, known))
    for index, (word, standing) in enumerate(zip(words, found, strict=True)):
        if word in known:
            continue
        if doubt := _doubt(word, standing, guesses, has_success):
            yield index, OddRow(doubt, word, standing)


def _doubt(word: str, standing: Standing, guesses: list[_Guess], has_success: bool) -> Doubt | None:
    """What is against a row whose word is not known. `has_success` says that other rows tell of success."""
    if state_of(word) == "failed" or (has_success and is_trouble(word)):
        return Doubt.FAILED
    if not guesses or not all(guess.finds_harmless(word, standing) for guess in guesses):
        return Doubt.LEADS
    if has_success:
        return Doubt.UNSOUND
    return None


def _commonest(counts: Counter[str]) -> list[str]:
    """The words that most rows have, of those that do not tell of trouble."""
    untroubled = {word: count for word, count in counts.items() if not is_trouble(word)}
    most = max(untroubled.values(), default=0)
    return [word for word, count in untroubled.items() if count == most]


def _rivals(rows: list[PriorResult], words: list[str], found: list[Standing], evaluator: Evaluator) -> _Rivals:
    """The standings of the designs that could win."""
    designs: dict[Key, list[int]] = {}
    for index, row in enumerate(rows):
        if not evaluator.check(row.x).violation:
            designs.setdefault(design_key(row.x), []).append(index)
    rivals: _Rivals = {}
    for indices in designs.values():
        rivals.setdefault(frozenset(words[index] for index in indices), []).append(found[indices[0]])
    return rivals


def _leaders(rivals: _Rivals, sound: set[str]) -> list[Standing]:
    """The standings that no other beats, of the designs whose rows all have `sound` words."""
    leaders: list[Standing] = []
    for standing in sorted(standing for words in rivals if words <= sound for standing in rivals[words]):
        if not any(leader.is_as_good_as(standing) for leader in leaders):
            leaders.append(standing)
    return leaders
