"""Constants that are read from files, such as measurements: the `data` table."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError, at, suggest
from swarmdist.problem.simulator import Warnings
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.reader import Reader

log = logging.getLogger("swarmdist")


def read_data(data: Mapping[str, Any]) -> tuple[dict[str, Any], Warnings]:
    """The values, and what their reading left in doubt. An entry is a reader's table, or the numbers themselves."""
    values = dict(data)
    warnings: Warnings = {}
    for name, entry in data.items():
        with at("data", name):
            if isinstance(entry, str):
                raise InputError(f'expected a table such as {{ file = "measured.csv", csv = "{name}" }}.')
            if not isinstance(entry, Mapping):
                values[name] = entry.tolist() if hasattr(entry, "tolist") else entry
                continue
            reader = Reader(**{key: value for key, value in entry.items() if key != "file"})
            if not isinstance(entry.get("file"), str | Path):
                raise InputError("'file' is missing. Add the path of the file to read.")
            path = Path(entry["file"]).expanduser()
            if not path.is_file():
                beside = (other.name for other in path.parent.glob("*"))
                raise InputError(f"there is no file {path}. {suggest(path.name, beside)}", ("file",))
            if path.suffix.lower() == ".csv" and entry.keys() <= {"file", "match"}:
                reader = reader.model_copy(update={"csv": name})
            try:
                reading = reader.read(name, path, ragged=True)
            except (ReadError, OSError) as error:
                raise InputError(f"{path}: {str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}") from None
        values[name] = reading.value
        warnings |= {f"{kind}:{name}": f"data '{name}' in {path.name}: {text}" for kind, text in reading.doubts.items()}
    for warning in warnings.values():
        log.warning("%s", warning)
    return values, warnings
