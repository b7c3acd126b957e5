"""Pickling a simulator so that what the user's script defines keeps its name on a worker.

Such functions and classes travel by value. `multiprocessing` passes them on by name, as `__main__.load_case`, so a
worker needs a `__main__` that has them.
"""

import io
import pickle
import sys
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast

from ray import cloudpickle

from swarmdist.problem.simulator import Simulator, Workplace

_displaced: list[ModuleType] = []  # the worker's own script is still running, and must not be collected


class _Pickler(cloudpickle.CloudPickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.from_script: dict[str, Any] = {}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType | type) and thing.__module__ == "__main__":
            self.from_script.update({thing.__name__: thing} if thing.__qualname__ == thing.__name__ else {})
        return super().reducer_override(thing)


def dumps(simulator: Simulator) -> bytes:
    scout = _Pickler(io.BytesIO())
    scout.dump(simulator)
    script = getattr(sys.modules["__main__"], "__file__", None)
    return bytes(cloudpickle.dumps((simulator, scout.from_script, script and Path(script).absolute())))


def loads(pickled: bytes, workplace: Workplace) -> Simulator:
    simulator, from_script, script = pickle.loads(pickled)
    if from_script:
        _displaced.append(sys.modules["__main__"])
        sys.modules["__main__"] = main = ModuleType("__main__")
        vars(main).update(from_script)
        if script and workplace.locate(script).exists():  # it is sent only if the simulator starts Python itself
            main.__file__ = str(workplace.locate(script))
    return cast(Simulator, simulator)
