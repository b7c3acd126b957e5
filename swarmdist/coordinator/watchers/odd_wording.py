"""An oddity in words: what was found, and the entry of `accept` that would make it sound."""

import json
import re
from collections.abc import Collection
from typing import assert_never

from swarmdist.coordinator.watchers.oddities import (
    Code,
    EarlyEnd,
    FarValue,
    FewMatches,
    MissingFile,
    MissingOutput,
    Oddity,
    OddWord,
    ShortArray,
    TroubleInLog,
    TroubleOutput,
)
from swarmdist.diagnostics import Topic
from swarmdist.errors import counted, shorten
from swarmdist.record.trust import Sign

_QUOTED = 100  # characters of a word or a line


def sign_of(topic: Topic, oddity: Oddity) -> Sign:
    match oddity:
        case MissingFile(name, file):
            finding = f"wrote no {file} for '{name}', where others did"
            entry = f"files of {name}"
        case ShortArray(name, length, whole):
            finding = f"has {length:,} values of '{name}', where others have {whole:,}"
            entry = f"length of {name}"
        case EarlyEnd(name, end, whole_end):
            finding = f"has '{name}' end at {end:g}, where others reach {whole_end:g}"
            entry = f"end of {name}"
        case FewMatches(name, count, whole):
            times = counted(count, "time")
            finding = f"printed '{name}' {times}, where others did {whole:,} times, so it may have stopped early"
            entry = f"count of {name}"
        case OddWord(name, word, usual):
            finding = f"has {name} = {_spelt(word)}"
            if usual is not None:
                finding += f", where others have {_spelt(usual)}"
            entry = f"{name} = {_bare(word)}"
        case MissingOutput(name):
            finding = f"has no value of '{name}', where others have"
            entry = f"no {name}"
        case TroubleOutput(name):
            finding = f"has an output '{name}', where others have none"
            entry = f"output {name}"
        case TroubleInLog(kind, line):
            finding = f"printed '{shorten(line, _QUOTED)}'"
            entry = f"log: {_bare(kind)}"
        case FarValue(name, value, low, high):
            finding = f"has {name} = {value:g}, far from the others, which run from {low:.3g} to {high:.3g}"
            entry = f"range of {name}"
        case Code(name, value):
            finding = f"has {name} = {value:g}, which looks like a code for failure"
            entry = f"{name} = {value:g}"
        case _:
            assert_never(oddity)
    return Sign(topic, finding, entry)


def with_implied(accepted: Collection[str]) -> set[str]:
    """Some entries, and those that follow. An array that has fewer files, or ends early, is shorter too."""
    return {*accepted, *(re.sub(r"^(?:files|end) of ", "length of ", entry) for entry in accepted)}


def _spelt(word: str | float) -> str:
    """A word as an expression has it."""
    return json.dumps(word[:_QUOTED], ensure_ascii=False) if isinstance(word, str) else f"{word:g}"


def _bare(word: str | float) -> str:
    """A word as an entry has it, without the characters that would need care in a list of texts."""
    if not isinstance(word, str):
        return f"{word:g}"
    kept = "".join(character for character in word if character.isprintable() and character not in '"\\[]')
    return kept[:_QUOTED].strip()
