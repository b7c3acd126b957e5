"""Reading numbers from JSON by a path of keys, indices and `*`."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.errors import shorten, suggest
from swarmdist.reading.numbers import Parse, ReadError, read_value
from swarmdist.reading.text import open_text
from swarmdist.reading.values import Reading, check_count

MAX_JSON_BYTES = 64 * 2**20
_STEP = re.compile(r"\[(-?\d+|\*)\]|\[[\"']([^\]]*)[\"']\]|([^.\[\]]+)")


class _Repeating(dict[str, Any]):
    """An object that gives some of its keys more than once."""

    repeated: set[str]


def _as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    marked = _Repeating(plain)
    marked.repeated = {key for key, count in Counter(key for key, _ in pairs).items() if count > 1}
    return marked


def load_json(path: Path, limit: int | None = MAX_JSON_BYTES) -> Any:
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
    shape, level = [], [value]
    while all(isinstance(own, list) and len(own) == len(level[0]) for own in level):
        shape.append(len(level[0]))
        level = [item for own in level for item in own]
    return np.reshape(numbers, -1 if list in map(type, level) else shape)


def _flattened(value: Any, depth: int, parse: Parse) -> Iterator[float | complex]:
    if isinstance(value, list) and value and depth < 20:
        for item in value:
            yield from _flattened(item, depth + 1, parse)
    elif isinstance(value, bool):
        yield float(value)
    elif isinstance(value, dict) and value.keys() == {"real", "imag"}:
        yield complex(*(parse(json.dumps(value[part])).real for part in ("real", "imag")))
    else:
        yield parse(value if type(value) is str else json.dumps(value))


def read_json(path: Path, route: str, parse: Parse = read_value) -> Reading:
    """The number, or the numbers, at `route`."""
    found, many, doubts = [load_json(path)], False, {}
    for index, quoted, key in _STEP.findall(route.removeprefix("$")):
        step = index or quoted or key
        many = many or step == "*"
        if any(isinstance(parent, _Repeating) and step in {"*", *parent.repeated} for parent in found):
            doubts["repeated"] = (
                f"an object on the way to '{route}' gives a key twice, and the last was read. Have the simulator "
                "write each key once, or read the file with a regex."
            )
        found = [child for parent in found for child in _children(parent, step)]
    if not found:
        raise ReadError(f"there is nothing at '{route}'")
    value = json_numbers(found if many else found[0], parse)
    return Reading(value, path.name, None, f"{route} = {shorten(json.dumps(found[0]))}", doubts)


def _children(parent: Any, step: str) -> list[Any]:
    if isinstance(parent, dict):
        if step != "*" and step not in parent:
            raise ReadError(f"there is no key '{step}'. {suggest(step, parent)}")
        return list(parent.values()) if step == "*" else [parent[step]]
    if isinstance(parent, list) and step == "*":
        return parent
    if isinstance(parent, list) and re.fullmatch(r"-?\d+", step) and -len(parent) <= int(step) < len(parent):
        return [parent[int(step)]]
    raise ReadError(f"there is no '{step}' in {shorten(json.dumps(parent), 40)}")
