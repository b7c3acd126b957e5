"""Orders for a live run. Each is a file in its folder, so whoever may write there can steer, from any machine."""

import contextlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError

_PREFIX, _READY = ".order-", ".json"
_ORDER = re.compile(r"\.order-[0-9a-f]{32}\.json")
MOST_BYTES = 16 * 2**20

Order = dict[str, Any]  # its `id`, the `session` that it is for, a `command`, and that command's fields


def _path(folder: Path, order: Order) -> Path:
    return folder / f"{_PREFIX}{order['id']}{_READY}"


def post(folder: Path, order: Order) -> Order:
    """Returns it with its id."""
    order = order | {"id": uuid.uuid4().hex}
    draft, text = _path(folder, order).with_suffix(".draft"), json.dumps(order)
    if len(text) > MOST_BYTES:
        raise InputError("those are too many designs for one order. Add them in parts.")
    try:
        draft.write_text(text)
        with contextlib.suppress(OSError):
            draft.chmod(0o644)  # the run may be another user's
        draft.rename(_path(folder, order))
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise InputError(
            f"{folder}: cannot be written to ({error.strerror}). Only who may write there can steer."
        ) from None
    return order


def withdraw(folder: Path, order: Order) -> bool:
    """Returns whether the run had not taken it yet. It then never will."""
    try:
        _path(folder, order).unlink()
    except OSError:
        return False
    return True


def take(folder: Path) -> Iterator[Order]:
    """The oldest first. Whoever deletes an order's file has it, so it is taken once or withdrawn, and never both."""
    found = []
    with contextlib.suppress(OSError):
        for entry in os.scandir(folder):
            if _ORDER.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                found.append((entry.stat().st_mtime_ns, Path(entry.path)))
    for _, path in sorted(found):
        try:
            with path.open("rb") as stream:
                text = stream.read(MOST_BYTES)
            path.unlink()
            order = json.loads(text)
        except (OSError, ValueError, RecursionError):
            continue
        if isinstance(order, dict) and isinstance(order.get("id"), str):
            yield order
