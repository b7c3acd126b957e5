"""What the measuring scripts share. Each prints Markdown tables, in the form that the docs hold them."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
CLASSICS = ["welded-beam", "pressure-vessel", "speed-reducer", "spring"]

_EARLY = argparse.ArgumentParser(add_help=False, allow_abbrev=False)  # these are known before the sections are defined
_EARLY.add_argument("--brief", action="store_true", help="only try the script: one problem, one seed, ten results")
_EARLY.add_argument("--seeds", type=int, help="in place of each section's own number")
BRIEF, _SEEDS = vars(_EARLY.parse_known_args()[0]).values()

Rows = Iterator[Iterable[object]]  # the first is the header
Section = Callable[[argparse.Namespace], Rows]


def seeds(count: int) -> int:
    return 1 if BRIEF else _SEEDS or count


def budget(count: int) -> int:
    return min(count, 10) if BRIEF else count


def some(items: Iterable[Any]) -> list[Any]:
    return list(items)[: 1 if BRIEF else None]


def ert(entry: Mapping[str, Any]) -> str:
    """The expected running time, with the hits if any run missed."""
    text = "never" if entry["ert"] is None else f"{entry['ert']:,.{int(entry['ert'] < 100)}f}"
    return text if entry["hits"] in (0, entry["runs"]) else f"{text} ({entry['hits']}/{entry['runs']})"


def main(*sections: Section) -> None:
    """Run the sections named on the command line, or all."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__, parents=[_EARLY])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(by_name)}; default: all")
    parser.add_argument("--backend", choices=["ray", "inline"], default="ray", help="where many-run sections go")
    parser.add_argument("--out", type=Path, help="keep finished runs here, and do not repeat those that are there")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(by_name):
        parser.error(f"there is no section {unknown.pop()}")
    for name in arguments.sections or by_name:
        print(f"\n## {name}\n\n{by_name[name].__doc__}\n")
        # Printed whole, so that a notice from one of its runs cannot land between its rows.
        header, *rows = (f"| {' | '.join(map(str, row))} |" for row in by_name[name](arguments))
        print(header, "|---" * (header.count(" | ") + 1) + "|", *rows, sep="\n", flush=True)


def where(arguments: argparse.Namespace, name: str) -> dict[str, Any]:
    """The arguments of `bench` that say where a section runs and is kept."""
    return {"backend": arguments.backend, "out": arguments.out and arguments.out / name}
