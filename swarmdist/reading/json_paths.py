"""Reading numbers from JSON by a path of keys, indices and `*`."""

import functools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.errors import shorten, suggest
from swarmdist.reading.numbers import Parse, ReadError, read_value
from swarmdist.reading.text import open_text
from swarmdist.reading.values import Doubt, Reading, check_count

MAX_JSON_BYTES = 64 * 2**20
_MAX_DEPTH = 20  # of nested lists
_STEP = re.compile(r"\[(-?\d+|\*)\]|\[[\"']([^\]]*)[\"']\]|([^.\[\]]+)")  # [0] or [*], ["key"], or a bare key
_INDEX = re.compile(r"-?\d{1,15}")  # JSONPath allows none beyond 2^53


class _Repeating(dict[str, Any]):
    """An object that gives some of its keys more than once. Those that have other values are `repeated`."""

    repeated: set[str]


def _as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    marked = _Repeating(plain)
    marked.repeated = {key for key, value in pairs if value is not plain[key] and value != plain[key]}
    return marked


def load_json(path: Path, limit: int | None = MAX_JSON_BYTES) -> Any:
    """The document in a file of at most `limit` bytes."""
    if limit and path.stat().st_size > limit:
        raise ReadError(f"JSON is read whole, and this is over {limit // 2**20} MiB")
    try:
        with open_text(path) as stream:
            return json.load(stream, object_pairs_hook=_as_object)
    except (ValueError, RecursionError) as error:
        raise ReadError(f"not valid JSON ({error})") from None


def json_numbers(value: Any, parse: Parse = read_value) -> Any:
    """A JSON value as a number or an array. Nested lists keep their shape, or go end to end if they are ragged."""
    numbers = list(_flattened(value, 0, parse))
    check_count(len(numbers))
    if not isinstance(value, list):
        return numbers[0]
    shape = []
    level = [value]  # all that stands at one depth
    while all(isinstance(item, list) and len(item) == len(level[0]) for item in level):
        shape.append(len(level[0]))
        level = [child for item in level for child in item]
    if list in map(type, level):
        return np.array(numbers)
    return np.reshape(numbers, shape)


def _flattened(value: Any, depth: int, parse: Parse) -> Iterator[float | complex]:
    if isinstance(value, list) and value and depth < _MAX_DEPTH:
        for item in value:
            yield from _flattened(item, depth + 1, parse)
    elif isinstance(value, bool):
        yield float(value)
    elif isinstance(value, dict) and value.keys() == {"real", "imag"}:
        real = parse(json.dumps(value["real"]))
        imaginary = parse(json.dumps(value["imag"]))
        yield complex(real.real, imaginary.real)
    elif isinstance(value, str):
        yield parse(value)
    else:
        yield parse(json.dumps(value))


def read_json(path: Path, route: str, parse: Parse = read_value) -> Reading:
    """The number, or the numbers, at `route`."""
    steps = [index or quoted or key for index, quoted, key in _STEP.findall(route.removeprefix("$"))]
    found = [load_json(path)]
    doubts = []
    # A step at a time, since JSONPath passes over an element that lacks a key, and the array would come out short.
    for step in steps:
        if any(_repeats(parent, step) for parent in found):
            message = (
                f"an object on the way to '{route}' gives a key twice, and the last was read. Have the simulator "
                "write each key once, or read the file with a regex."
            )
            doubts = [Doubt("repeated", message)]
        found = _children(found, step)
    if not found:
        raise ReadError(f"there is nothing at '{route}'")
    value = json_numbers(found if "*" in steps else found[0], parse)
    return Reading(value, path.name, None, f"{route} = {shorten(json.dumps(found[0]))}", doubts)


def _repeats(parent: Any, step: str) -> bool:
    """Whether a step takes a key that an object gives twice."""
    return isinstance(parent, _Repeating) and bool(parent.repeated) and (step == "*" or step in parent.repeated)


@functools.lru_cache(maxsize=256)
def _query(step: str) -> Any:
    """The JSONPath that takes a step from each item of a list. A whole number is a key or an index."""
    import jsonpath

    selector = json.dumps(step, ensure_ascii=False)
    if step == "*":
        selector = "*"
    elif _INDEX.fullmatch(step):
        selector += f", {int(step)}"
    return jsonpath.compile(f"$[*][{selector}]", strict=True)


def _children(parents: list[Any], step: str) -> list[Any]:
    """What a step leads to from all the parents. One from which it leads nowhere is refused."""
    query = _query(step)
    children: list[Any] = query.findall(parents)
    if step == "*":
        dead_ends = [parent for parent in parents if not isinstance(parent, dict | list)]
    elif len(children) < len(parents):
        dead_ends = [parent for parent in parents if not query.findall([parent])]
    else:
        dead_ends = []
    if not dead_ends:
        return children
    if isinstance(dead_ends[0], dict):
        raise ReadError(f"there is no key '{step}'. {suggest(step, dead_ends[0])}")
    raise ReadError(f"there is no '{step}' in {shorten(json.dumps(dead_ends[0]), 40)}")
