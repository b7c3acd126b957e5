"""The sections in which `swarmdist check` shows one attempt of a command, from its files to what was read."""

import itertools
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from swarmdist.adapters.commands.protocols import Readings
from swarmdist.adapters.commands.staging import Staging
from swarmdist.errors import shorten
from swarmdist.problem.simulator import Section
from swarmdist.problem.wording import number
from swarmdist.reading.marking import marked_lines
from swarmdist.reading.scanning import lines
from swarmdist.reading.text import tail
from swarmdist.reading.values import Reading

_WHOLE_DECK_LINES = 40  # of a longer deck, only the filled lines are shown
_MOST_LINES = 200


def of_files(staging: Staging) -> Iterator[Section]:
    """List each input file, with how it reached the attempt and its digest."""
    treatments = dict.fromkeys(staging.templates, "filled in")
    for how, paths in (("copied", staging.copied()), ("linked", staging.linked())):
        for name, path in paths.items():
            if path.is_dir():
                continue
            if name in staging.unlisted:
                treatments[name] = f"{how}, though not listed: {staging.unlisted[name]}"
            else:
                treatments[name] = how
    for path in sorted(staging.outside):
        treatments[str(path)] = "used where it is"
    for name in sorted(staging.withheld & staging.unlisted.keys()):
        treatments[name] = "left behind: a step writes it"

    digests: dict[str, str] = {}
    for group in staging.describe().values():
        digests.update(group)
    if treatments:
        yield "Files", [f"{name}  ({how})  {digests.get(name, '')}" for name, how in treatments.items()]


def of_deck(name: str, deck: Sequence[tuple[str, bool]]) -> Section:
    """Show a filled template. Each line of `deck` comes with whether something was filled in."""
    is_short = len(deck) <= _WHOLE_DECK_LINES
    shown = []
    for line_number, (text, is_filled) in enumerate(deck, 1):
        if is_filled or is_short:
            mark = ">" if is_filled else " "
            shown.append(f"{line_number:5d} {mark} {text[:200]}")
    title = f"Deck {name}"
    if not is_short:
        title += f" (the filled lines of {len(deck):,})"
    return title, shown[:_MOST_LINES]


def of_protocol_input(path: Path) -> Iterator[Section]:
    """Show the start of the file in which a driver got its design."""
    if path.exists():
        first_lines = itertools.islice(lines(path), _MOST_LINES)
        yield f"Input {path.name}", [line.rstrip() for _, line in first_lines]


def of_commands(commands: Sequence[Sequence[str]], inputs: Sequence[str | None]) -> Section:
    """Show each step as a shell would take it. `inputs` names the file on each one's standard input."""
    shown = []
    for argv, stdin in zip(commands, inputs, strict=True):
        line = shlex.join(argv)
        if stdin:
            line += f" < {stdin}"
        shown.append(line)
    return "Command", shown


def _source_of(reading: Reading, folder: Path) -> str:
    where = f"{reading.file}:{reading.line}" if reading.line else reading.file
    if reading.block is None:
        return f"    from {where}: {shorten(reading.text, 120)}"
    return "\n".join([f"    from {where}", *marked_lines(folder / reading.file, reading.block)])


def of_readings(
    readings: Readings, folder: Path, files: Mapping[str, str | None], default_file: str
) -> Iterator[Section]:
    """Show where each output was read, and the end of each file in which one was not found.

    `files` has the file of each output that names one. The others are read from `default_file`.
    """
    texts = []
    unread_files = []
    for name, reading in readings.items():
        if isinstance(reading, Reading):
            texts.append(f"{name} = {number(reading.value)}\n{_source_of(reading, folder)}")
        else:
            texts.append(f"NOT READ: {reading}")
            unread_files.append(files.get(name) or default_file)
    yield "Outputs", texts

    for file in dict.fromkeys(unread_files):
        if (folder / file).is_file():
            yield f"What {file} ends with", [tail(folder / file, 40) or "(it is empty)"]
        else:
            names = sorted(path.name for path in folder.iterdir())
            yield f"There is no {file}. The folder holds", [", ".join(names[:60])]
