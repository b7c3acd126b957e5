"""An oddity in words: what was found, and the key of the simulator that would make it a failure."""

import json
import re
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
from swarmdist.errors import counted


def finding_and_fix(oddity: Oddity) -> tuple[str, str]:
    """Two clauses. The first follows the name of a design, and the second "If that is a failure,"."""
    match oddity:
        case MissingFile(name, file, whole):
            finding = f"wrote no {file} for '{name}', where others did"
            fix = _require(f"size({name}) == {whole}") if whole else f'read it with file = "{file}" too'
        case ShortArray(name, length, whole):
            finding = f"has {length:,} values of '{name}', where others have {whole:,}"
            fix = _require(f"size({name}) == {whole}")
        case EarlyEnd(name, end, whole_end):
            finding = f"has '{name}' end at {end:g}, where others reach {whole_end:g}"
            fix = _require(f"{name}[-1] >= {whole_end:g}")
        case FewMatches(name, count, whole):
            times = counted(count, "time")
            finding = f"printed '{name}' {times}, where others did {whole:,} times, so it may have stopped early"
            fix = f'read it with match = "all", use {name}[-1], and ' + _require(f"size({name}) == {whole}")
        case OddWord(name, word, usual):
            finding = f"has {name} = {_spelt(word)}"
            if usual is None:
                fix = _require(f"{name} != {_spelt(word)}")
            else:
                finding += f", where others have {_spelt(usual)}"
                fix = _require(f"{name} == {_spelt(usual)}")
        case MissingOutput(name):
            finding = f"has no value of '{name}', where others have"
            fix = _require(f"size({name}) > 0")
        case TroubleOutput(name):
            finding = f"has an output '{name}', where others have none"
            fix = "have the simulator raise an exception"
        case TroubleInLog(phrase, line):
            finding = f"printed '{line}', where others did not"
            pattern = re.escape(phrase).replace("\\ ", " ")
            fix = f"add fail_pattern = '{pattern}' to the simulator"
        case FarValue(name, value, low, high, bound):
            finding = f"has {name} = {value:g}, far from the others, which run from {low:.3g} to {high:.3g}"
            relation = "<" if value > high else ">"
            fix = _require(f"{name} {relation} {bound:g}")
        case _:
            assert_never(oddity)
    return finding, fix


def describe_code(code: Code) -> str:
    """A whole message."""
    start = f"Simulation {code.simulation}: output '{code.output}' is"
    if code.is_lone:
        fix = _require(f"abs({code.output}) < {abs(code.value) / 2:.0e}")
        return (
            f"{start} {code.value:.3g}, so far from the others that the search leaves it out, yet it counts as a "
            f"result. If it is a failure, {fix}."
        )
    return (
        f"{start} {code.value:g}, which looks like a code for failure, yet counts as a result. If it is one, add "
        f"failure_values = [{code.value!r}] to the simulator."
    )


def _spelt(word: str | float) -> str:
    """A word as an expression has it."""
    return json.dumps(word[:60], ensure_ascii=False) if isinstance(word, str) else f"{word:g}"


def _require(condition: str) -> str:
    """The advice to require a condition, which is quoted for TOML."""
    if '"' in condition and "'" not in condition:
        quoted = f"'{condition}'"
    else:
        quoted = json.dumps(condition, ensure_ascii=False)
    return f"add require = [{quoted}] to the simulator"
