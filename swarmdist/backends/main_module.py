"""Pickling a simulator so that what the user's script defines keeps its name on a worker.

Such functions and classes travel by value. `multiprocessing` passes them on by name, as `__main__.load_case`, so a
worker needs a `__main__` that has them.
"""

import io
import marshal
import pickle
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import cloudpickle

from swarmdist.errors import InputError
from swarmdist.problem.simulator import Simulator, Workplace

_displaced: list[ModuleType] = []  # the worker's own script is still running, and must not be collected


class _Pickler(cloudpickle.CloudPickler):  # type: ignore[misc]
    """Notes the functions and classes of the script's top level that pickling an object meets."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.from_script: dict[str, Any] = {}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):  # cloudpickle would drop the file's name, which a traceback needs
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, FunctionType | type) and thing.__module__ == "__main__":
            is_top_level = thing.__qualname__ == thing.__name__
            if is_top_level:
                self.from_script[thing.__name__] = thing
        return super().reducer_override(thing)


def dumps(simulator: Simulator) -> bytes:
    """Pickle a simulator, together with the script's names that it needs and the script's path."""
    scout = _Pickler(io.BytesIO())
    try:
        scout.dump(simulator)
    except Exception as error:
        raise InputError(
            f"the simulator cannot be sent to workers ({error}). Make its model, files, locks and "
            "connections in a `setup`, which each worker calls once, and use swarmdist.current().model."
        ) from None
    file = getattr(sys.modules["__main__"], "__file__", None)
    script = Path(file).absolute() if file else None
    stream = io.BytesIO()
    _Pickler(stream).dump((simulator, scout.from_script, script))
    return stream.getvalue()


def loads(pickled: bytes, workplace: Workplace) -> Simulator:
    """Unpickle a simulator, and give this process a `__main__` with the script's names."""
    simulator, from_script, script = pickle.loads(pickled)
    if from_script:
        main = ModuleType("__main__")
        vars(main).update(from_script)
        if script and workplace.locate(script).exists():  # it is sent only if the simulator starts Python itself
            main.__file__ = str(workplace.locate(script))
        _displaced.append(sys.modules["__main__"])
        sys.modules["__main__"] = main
    return cast(Simulator, simulator)
