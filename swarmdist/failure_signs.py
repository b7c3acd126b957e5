"""The signs by which a failure shows: words in logs, tables and outputs, and numbers that stand for no value.

Whatever has to tell a failure by its looks asks here.
"""

import re
from collections.abc import Collection, Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

# What a solver prints, or returns as its status, when it is in trouble. "0 errors" and "diverged: no" deny it.
_UNDENIED = r"(?<![a-z])(?<!\bno )(?<!\b0 )(?<!without )(?:{})(?![a-z])(?![ \w]*[=:] *(?:0|no|none|false)\W*$)"
_BROKE_OFF = (
    r"diverg(?:ed|ing|es)|divergence detected|(?:not?|non|un)[ _-]?converg\w+|convergence fail(?:ed|ure)"
    r"|fail(?:ed|ure) to converge|crashed"
)
_MAY_HAVE_BROKEN_OFF = (
    r"singular|nan|abort(?:ed|ing)?|fatal|timed?[ _]?out|error(?![ \w]*[=:] *[-+.\d])"
    r"|max(?:imum|\.)?[ _]?(?:number of )?iter\w*(?: reached| exceeded|$)"
    r"|no space left on device|disk quota exceeded"
)
_ALSO_OF_DESIGNS = r"stalled|fail(?:ed|ure)?(?! (?:criteri|index|mode|load|theor|str))"  # a wing stalls, a ply fails
_PLAIN_TROUBLE = re.compile(_UNDENIED.format(_BROKE_OFF), re.IGNORECASE)
_SOLVER_TROUBLE = re.compile(_UNDENIED.format(f"{_BROKE_OFF}|{_MAY_HAVE_BROKEN_OFF}"), re.IGNORECASE)
_TROUBLE = re.compile(_UNDENIED.format(f"{_BROKE_OFF}|{_MAY_HAVE_BROKEN_OFF}|{_ALSO_OF_DESIGNS}"), re.IGNORECASE)
_SOLVER_SUCCESS = re.compile(r"\b(?:ok|converged|succe\w+|solved)\b", re.IGNORECASE)
_SUCCESS = re.compile(
    r"^$|\b(?:ok|converged|succe\w+|optimal|normal|done|completed?|finished|solved|valid)\b", re.IGNORECASE
)

# Lines of a log. An error line begins with that word, perhaps after a program's name, and gives no mere number.
_ERROR_LINE = re.compile(
    r"(?:^\W*|^[\w./-]+: +)(?:ERROR\b|(?i:error *[:!\]]|(?:\w+ )?fatal (?:\w+ )?error\b))"
    r"(?![ \w]*=)(?![ \w]*:? *(?:[-+.\d][-+.\deE%]*(?: \w+)?|(?i:none|no))\W*$)"
)
_CRASH = re.compile(
    r"segmentation (?:fault|violation)(?! trap)|bus error|illegal instruction|core dumped"
    r"|(?:^|\d +)(?:killed|aborted)\b"
    r"|floating point exception(?! trap)|traceback \(most recent call last\)|exception in thread|terminate called"
    r"|forrtl: severe|fortran runtime error|program received signal|mpi_abort was invoked|command not found"
    r"|^\S+: (?:line )?\d+: \S+: (?:not found|no such file or directory|permission denied)$",
    re.IGNORECASE,
)
_RECOVERY = re.compile(
    r"\bconverged\b|\brecovered\b|convergence (?:is |was )?(?:achieved|reached|obtained)|^\W*convergence\W*$"
    r"|(?:retry|attempt|restart|stepping)\b.*\b(?:succe|completed)",
    re.IGNORECASE,
)
_COMPLAINT = re.compile(r"warning|error|unknown|unrecogni|ignor|cannot|invalid", re.IGNORECASE)

# What another tool writes in a column of states. It is about nothing else, so a part of a word is enough.
_STATE_FAILED = re.compile(r"fail|error|timed|timeout|diverg|crash|abort|killed|not.conv|unconv|no.conv", re.IGNORECASE)
_STATE_UNFINISHED = re.compile(
    r"running|pruned|waiting|pending|queued|cancel|withdrawn|^lost|stopped|skipped", re.IGNORECASE
)
_STATE_DENIED = re.compile(r"\b(?:no|0|without)[ _](?:error|fail)\w*", re.IGNORECASE)
# These match a whole state, since one more word, in any language, may deny it. Any other is held against its column.
_STATE_SOUND = re.compile(
    r"ok|converged|succe\w+|optimal|done|completed?|finished|solved|valid|passed|(?:no|0) errors?"
)
_STATE_REGIME = re.compile(
    r"laminar|turbulent|transition(?:al)?|(?:sub|trans|super|hyper)sonic|attached|separated|elastic|plastic|normal"
    r"|(?:in)?feasible"
)

# What people and instruments write in a cell that has no value.
_GAP = re.compile(
    r"[-–—?.*]*|[-+]?(?:nan|inf(?:inity)?)|n[./]?[ad]\.?|<na>|nat|none|null|missing|no data"
    r"|err(?:or)?|fail(?:ed)?|diverged"
    r"|#[\w/]+[!?]|#n/?[avd]|#{2,}",  # the errors of spreadsheets
    re.IGNORECASE,
)

# The names of outputs that tell how a solve went.
_TRUE_IS_FINE = re.compile(r"(?<!un)(?<!non)(?<!not_)converged|success|(?<![a-z])(?:ok|valid|solved|exitflag)$")
_ZERO_IS_FINE = re.compile(r"fail|diverged|converged|error|warn|status|info$|ierr?$|(?:exit|return)_?code")
_ABOUT_SOLVING = re.compile(r"status|message|reason|error|warn|resid|(?<![a-z])n?iter")
_ONLY_IN_TROUBLE = re.compile(r"(?:\w+\.)*(?:error|warning|failure|exception)s?")

# Codes: three like digits or more, the ends of 16 and 32 bits, a logger's overflow, and huge round numbers.
_CODE = re.compile(r"-?(?:99\.9+|[6-9]99+(?:\.9+)?|([78])\1{2,}|3276[78]|65535|2\.14748e\+09)|-99")
_HUGE_CODE = re.compile(r"-?(?:1|9\.9+\d*|1\.79769|3\.40282)e\+\d+")
_LEAST_CODE = 99
_SURELY_HUGE = 1e9
APART = 5  # spreads of the other values, by which a code stands apart from them
_HUGE_APART = 100  # times more for a power of ten, which may be real


def unresolved_troubles(lines: Iterable[str]) -> list[str]:
    """The lines of a log that tell of trouble. A later convergence resolves any but a crash."""
    troubles: list[str] = []
    for line in lines:
        if tells_of_failure(line) or is_trouble(line):
            troubles.append(line)
        elif troubles and _RECOVERY.search(line):
            troubles = [trouble for trouble in troubles if _CRASH.search(trouble)]
    return troubles


def tells_of_failure(line: str) -> bool:
    """Whether a line of a log needs no comparison with other logs: a crash, an error or a solve that broke off."""
    return bool(_CRASH.search(line) or _ERROR_LINE.search(line) or _PLAIN_TROUBLE.search(line))


def is_told_apart(line: str, fail_pattern: str) -> bool:
    """Whether a `fail_pattern` that a line has passed names its words of trouble. It is then meant to pass."""
    phrases = _TROUBLE.findall(line)
    return bool(phrases) and all(phrase.lower() in fail_pattern.lower() for phrase in phrases)


def is_complaint(line: str) -> bool:
    """Whether a line of a log may explain why a solver has done nothing."""
    return bool(_COMPLAINT.search(line))


def is_trouble(text: str) -> bool:
    return bool(_TROUBLE.search(text))


def is_solver_trouble(text: str) -> bool:
    """Whether a text tells of trouble in words that no one uses of a design, as "diverged" is and "stalled" is not."""
    return bool(_SOLVER_TROUBLE.search(text))


def is_solver_success(text: str) -> bool:
    """Whether a text tells of success in words that no one uses of a design, as "ok" is and "normal" is not."""
    return bool(_SOLVER_SUCCESS.search(text)) and not is_trouble(text)


def is_success(text: str) -> bool:
    """Whether a status has a word such as "converged". It may tell of trouble too, as "not converged" does."""
    return bool(_SUCCESS.search(text))


def state_of(cell: Any, exported: bool = False) -> Literal["ok", "failed", "unfinished"]:
    """How a simulation ended, by its cell in a column of states. An unfinished one says nothing of its design.

    A word that is not known counts as "ok", except in a table that a run has `exported`.
    """
    text = _STATE_DENIED.sub("", str(getattr(cell, "name", cell)))
    if _STATE_UNFINISHED.search(text):
        return "unfinished"
    if _STATE_FAILED.search(text) or (exported and status_word(cell) not in ("", "ok")):
        return "failed"
    return "ok"


def status_word(cell: Any) -> str:
    """A cell of a column of states, spelt so that like states are equal. A blank or a measured quantity gives ""."""
    cell = getattr(cell, "name", cell)
    if not isinstance(cell, str | int | float | np.generic):
        return ""
    text = " ".join(str(cell).casefold().split()).rstrip(".!")
    try:
        number = float(text)
    except ValueError:
        if text and is_untroubled_success(text):  # such as "converged in 12 steps"
            return re.sub(r"\d[-+.\de]*", "#", text)
        return text
    return f"{number:.0f}" if number.is_integer() else ""


def is_untroubled_success(text: str) -> bool:
    """Whether a text tells of success, and of no trouble beside it."""
    return is_success(text) and not is_trouble(text)


def is_plain_success(word: str) -> bool:
    """Whether a `status_word` says that all went well, and nothing more."""
    return bool(_STATE_SOUND.fullmatch(word))


def is_regime(word: str) -> bool:
    """Whether a `status_word` is known to describe a sound result, as "turbulent" does."""
    return bool(_STATE_REGIME.fullmatch(word))


def is_gap(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return bool(_GAP.fullmatch(cell))


def is_true_when_fine(name: str) -> bool:
    """Whether an output is by its name a flag such as `converged`."""
    return bool(_TRUE_IS_FINE.search(name.lower()))


def is_zero_when_fine(name: str) -> bool:
    """Whether an output is by its name a code such as `ierr`."""
    return bool(_ZERO_IS_FINE.search(name.lower()))


def tells_of_solving(name: str) -> bool:
    """Whether an output is by its name one such as a residual."""
    return bool(_ABOUT_SOLVING.search(name.lower()))


def tells_of_trouble(name: str) -> bool:
    """Whether an output is by its name one that only a solve in trouble would give."""
    return bool(_ONLY_IN_TROUBLE.fullmatch(name.lower()))


def declared(values: Values, codes: Collection[float]) -> NDArray[np.bool_]:
    """Which values are one of some codes. Single precision may have rounded them."""
    found = np.zeros(values.shape, dtype=bool)
    with np.errstate(over="ignore"):
        for code in codes:
            found |= (values == code) | (values == np.float32(code))
    return found


def looks_made_up(value: float) -> bool:
    """Whether a number looks like a code, such as -9999 or 1e20."""
    if not abs(value) >= _LEAST_CODE:
        return False
    text = f"{value:g}"
    return bool(_CODE.fullmatch(text) or _HUGE_CODE.fullmatch(text))


def likely_codes(values: Values) -> list[float]:
    """Those of some finite values that look made up, and stand far from all the others."""
    distinct = np.unique(values)
    ends = dict.fromkeys([*distinct[:3].tolist(), *distinct[-3:].tolist()])
    made_up = list(filter(looks_made_up, ends))
    others = distinct[~np.isin(distinct, made_up)]
    if not others.size:
        return [value for value in made_up if value < 0 or value >= _SURELY_HUGE]
    codes = []
    for value in sorted(made_up, key=abs):
        if _stands_apart(value, others):
            codes.append(value)
        else:
            others = np.append(others, value)
    return codes


def likely_gap_codes(values: Values) -> list[float]:
    """The same for measurements, in which a code of any look also shows by recurring far from all the others."""
    codes = likely_codes(values)
    distinct, counts = np.unique(values[~np.isin(values, codes)], return_counts=True)
    for end in (0, -1) if len(distinct) > APART else ():
        value, others = float(distinct[end]), np.delete(distinct, end)
        is_far = abs(value) > 2 * APART * np.abs(others).max()
        if 1 < counts[end] <= counts.sum() / 2 and is_far:
            codes.append(value)
    return codes


def _stands_apart(value: float, others: Values) -> bool:
    reach = APART * max(np.ptp(others), np.abs(others).max() / len(others))
    if _HUGE_CODE.fullmatch(f"{value:g}"):
        reach *= _HUGE_APART
    is_the_only_negative = value < 0 <= others.min() and len(others) > 2
    return bool(np.abs(others - value).min() > reach or is_the_only_negative)


# A code of any look stands alone beyond a gap in its output's magnitudes. The less likely a real value is to do so,
# the narrower the gap that is believed: a real one that is left out of a model only costs a site.
_LONE_CODE, _LONE_GAP = 1e9, 1e6  # seen once
_REPEATED_CODE, _REPEATED_GAP = 1e3, 1e2  # seen at several designs, and bad
_FAVOURABLE_CODE = 1e15  # one that would be an excellent result needs the wide gap as well
_SPRAWL = 30  # times their median: where the others reach so far, one that is not round may well be real


def is_code(value: float, times: int, next_largest: float) -> bool:
    """Whether an output's most extreme value, which it has had so many `times`, stands for failure. Less is better."""
    gap = abs(value) / (next_largest or np.inf)
    least = _LONE_CODE if value > 0 else _FAVOURABLE_CODE
    if gap >= _LONE_GAP and abs(value) >= least:
        return True
    return value >= _REPEATED_CODE and times > 1 and gap >= _REPEATED_GAP


def coded(values: Values) -> NDArray[np.bool_]:
    """Which results hold a code for failure, by its size alone. `values` has a row for each result."""
    found = np.zeros(len(values), dtype=bool)
    for column in values.T[np.abs(values).max(axis=0) >= _REPEATED_CODE]:
        extreme = column[np.abs(column).argmax()]
        same = np.abs(column - extreme) <= 1e-9 * abs(extreme)
        others = np.abs(column[~same])
        sprawls = same.sum() == 1 and others.size and others.max() > _SPRAWL * np.median(others)
        if is_code(extreme, int(same.sum()), others.max(initial=0.0)) and (looks_made_up(extreme) or not sprawls):
            found |= same
    return found
