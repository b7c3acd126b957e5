"""One attempt of a command laid open, from its files to the lines that were read."""

import itertools
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from swarmdist.adapters.commands.protocols import Readings
from swarmdist.adapters.commands.staging import Staging
from swarmdist.errors import shorten
from swarmdist.problem.simulator import Section
from swarmdist.problem.wording import number
from swarmdist.reading.scanning import lines
from swarmdist.reading.text import tail
from swarmdist.reading.values import Reading

_WHOLE_DECK_LINES, _MOST_LINES = 40, 200


def of_files(staging: Staging) -> Iterator[Section]:
    files = dict.fromkeys(staging.templates, "filled in")
    for how, paths in (("copied", staging.copied()), ("linked", staging.linked())):
        for name in (name for name, path in paths.items() if not path.is_dir()):
            files[name] = f"{how}, though not listed: {staging.unlisted[name]}" if name in staging.unlisted else how
    files |= {str(path): "used where it is" for path in sorted(staging.outside)}
    files |= dict.fromkeys(sorted(staging.withheld & staging.unlisted.keys()), "left behind: a step writes it")
    digests = {name: own for group in staging.describe().values() for name, own in group.items()}
    if files:
        yield "Files", [f"{name}  ({how})  {digests.get(name, '')}" for name, how in files.items()]


def of_decks(decks: Mapping[str, Sequence[tuple[str, bool]]], protocol_input: Path | None) -> Iterator[Section]:
    """Each line of a deck comes with whether something was filled in."""
    for name, deck in decks.items():
        whole = len(deck) <= _WHOLE_DECK_LINES
        shown = [
            f"{n:5d} {'>' if filled else ' '} {text[:200]}"
            for n, (text, filled) in enumerate(deck, 1)
            if filled or whole
        ]
        yield f"Deck {name}" + ("" if whole else f" (the filled lines of {len(deck):,})"), shown[:_MOST_LINES]
    if protocol_input and protocol_input.exists():
        first = itertools.islice(lines(protocol_input), _MOST_LINES)
        yield f"Input {protocol_input.name}", [line.rstrip() for _, line in first]


def of_commands(commands: Sequence[Sequence[str]], inputs: Sequence[str | None]) -> Section:
    pairs = zip(commands, inputs, strict=True)
    return "Command", [shlex.join(argv) + (f" < {stdin}" if stdin else "") for argv, stdin in pairs]


def of_readings(readings: Readings, folder: Path, file_of: Callable[[str], str]) -> Iterator[Section]:
    texts, unread = [], dict[str, None]()
    for name, reading in readings.items():
        if isinstance(reading, Reading):
            where = f"{reading.file}:{reading.line}" if reading.line else reading.file
            texts.append(f"{name} = {number(reading.value)}\n    from {where}: {shorten(reading.text, 120)}")
        else:
            texts.append(f"NOT READ: {reading}")
            unread[file_of(name)] = None
    yield "Outputs", texts
    for file in unread:
        if (folder / file).is_file():
            yield f"What {file} ends with", [tail(folder / file, 40) or "(it is empty)"]
        else:
            yield f"There is no {file}. The folder holds", [", ".join(sorted(p.name for p in folder.iterdir())[:60])]
