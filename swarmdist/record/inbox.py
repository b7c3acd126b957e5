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

_ORDER = re.compile(r"\.order-[0-9a-f]{32}\.json")
MOST_BYTES = 16 * 2**20

Order = dict[str, Any]  # its `id`, the `session` that it is for, a `command`, and that command's fields


def _path(folder: Path, order: Order) -> Path:
    return folder / f".order-{order['id']}.json"


def post(folder: Path, order: Order) -> Order:
    """Leave an order in a run's folder, and return it with its id. It is renamed into place, so it is seen whole."""
    order = order | {"id": uuid.uuid4().hex}
    text = json.dumps(order)
    if len(text) > MOST_BYTES:
        raise InputError("those are too many designs for one order. Add them in parts.")
    draft = _path(folder, order).with_suffix(".draft")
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
    """Take an order back. Returns whether the run had not taken it yet; it then never will."""
    try:
        _path(folder, order).unlink()
    except OSError:
        return False
    return True


def take(folder: Path) -> Iterator[Order]:
    """Yield the orders that wait, the oldest first. A garbled one is dropped.

    Whoever deletes an order's file has it, so it is taken once or withdrawn, and never both.
    """
    for path in _waiting(folder):
        try:
            with path.open("rb") as stream:
                text = stream.read(MOST_BYTES)
            path.unlink()
            order = json.loads(text)
        except (OSError, ValueError, RecursionError):
            continue
        if isinstance(order, dict) and isinstance(order.get("id"), str):
            yield order


def _waiting(folder: Path) -> list[Path]:
    dated = []
    with contextlib.suppress(OSError):
        for entry in os.scandir(folder):
            if _ORDER.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                dated.append((entry.stat().st_mtime_ns, Path(entry.path)))
    return [path for _, path in sorted(dated)]
