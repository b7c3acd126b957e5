"""Getting a simulator and its files onto a node, once."""

import contextlib
import getpass
import os
import pickle
import shutil
import sys
import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import ray

from swarmdist.backends.ray import main_module
from swarmdist.backends.ray.transfer import chunks_of, unpack
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Simulator, Workplace, stamp

_LOCAL_BYTES = 16 * 2**20  # of modules that are packed even for this machine, where they might be edited meanwhile


def scratch_folder(token: str) -> Path:
    """Where a node keeps a run's files."""
    return Path(tempfile.gettempdir()) / f"swarmdist-{getpass.getuser()}-{token}"


def put(value: Any, token: str, remote: bool) -> Any:
    """A reference by which workers can `get` a value. On this machine alone it is a file: if the node dies that holds
    an object in Ray's store, as when the whole process group is signalled, Ray may end the object's owner."""
    if remote:
        return ray.put(value)
    scratch_folder(token).mkdir(mode=0o700, exist_ok=True)
    path = scratch_folder(token) / uuid.uuid4().hex
    path.write_bytes(pickle.dumps(value))
    return path


def get(reference: Any) -> Any:
    return pickle.loads(reference.read_bytes()) if isinstance(reference, Path) else ray.get(reference)


@dataclass(frozen=True, slots=True)
class Bundle:
    """All that a worker needs for a run."""

    token: str
    simulator: bytes  # pickled apart, since it can be unpickled only once the user's modules are in place
    stamps: dict[Path, tuple[int, int] | None]
    chunks: list[Any]  # references to the contents of the files
    import_roots: tuple[Path, ...]
    work: Path | None
    seed: int
    environment: dict[str, str | None]

    @classmethod
    def pack(
        cls, simulator: Simulator, workplace: Workplace, remote: bool, environment: dict[str, str | None]
    ) -> "Bundle":
        dependencies = simulator.dependencies()
        try:
            pickled = main_module.dumps(simulator)
        except Exception as error:
            raise InputError(
                f"the simulator cannot be sent to Ray workers ({error}). Make its model, files, locks and "
                "connections in a `setup`, which each worker calls once, and use swarmdist.current().model."
            ) from None
        stamps = {path: stamp(path) for path in sorted(dependencies.files)}
        if not remote and not (dependencies.import_roots and sum(s[0] for s in stamps.values() if s) <= _LOCAL_BYTES):
            stamps = {}
        members = [(path, str(path.relative_to(path.anchor))) for path in stamps]
        token = uuid.uuid4().hex[:12]
        chunks = [put(chunk, token, remote) for chunk in chunks_of(members, follow_links=True)]
        bundle = cls(
            token, pickled, stamps, chunks, dependencies.import_roots, workplace.work, workplace.run_seed, environment
        )
        if bundle.marker:
            bundle.marker.parent.mkdir(parents=True, exist_ok=True)
            bundle.marker.touch()
        return bundle

    @property
    def marker(self) -> Path | None:
        """A file by which a node can tell that it shares the run folder."""
        return self.work and self.work / f".{self.token}"

    def open(self) -> tuple[Simulator, Workplace]:
        """Make this process ready to simulate."""
        scratch = scratch_folder(self.token)
        shared = all(stamp(path) == known for path, known in self.stamps.items())
        root = None if shared else self._unpack(scratch)
        work = self.work if self.marker is None or self.marker.exists() else scratch / "work"
        if work != self.work:
            scratch.mkdir(mode=0o700, exist_ok=True)
        workplace = Workplace(work=work, root=root, worker_of=os.getppid(), run_seed=self.seed)
        for name, value in self.environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        _import_from([str(workplace.locate(path)) for path in self.import_roots])
        return main_module.loads(self.simulator, workplace), workplace

    def _unpack(self, scratch: Path) -> Path:
        root = scratch / "files"
        scratch.mkdir(mode=0o700, exist_ok=True)
        with filelock.FileLock(scratch / "lock"):
            if not root.exists():
                shutil.rmtree(scratch / "unpacking", ignore_errors=True)  # a worker died while it was at it
                for chunk in self.chunks:
                    unpack(get(chunk), scratch / "unpacking")
                for path, known in self.stamps.items():
                    if known and known[1]:
                        os.utime(Workplace(root=scratch / "unpacking").locate(path), ns=(known[1], known[1]))
                (scratch / "unpacking").rename(root)
        return root


_roots: list[str] = []


def _import_from(roots: list[str]) -> None:
    """Put `roots` on the path. A worker outlives a run, so forget the modules that the last run's roots gave it."""
    for name, module in list(sys.modules.items()) if _roots else ():
        file, top = getattr(module, "__dict__", {}).get("__file__") or "", name.partition(".")[0]
        if top != "swarmdist" and any(file.startswith(str(Path(root, top))) for root in _roots):
            del sys.modules[name]
    for root in _roots:
        with contextlib.suppress(ValueError):
            sys.path.remove(root)
    _roots[:] = roots
    sys.path[:0] = roots
