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
from swarmdist.backends.ray.session import set_environment
from swarmdist.backends.ray.transfer import chunks_of, unpack
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Dependencies, Simulator, Workplace, stamp

_LOCAL_BYTES = 16 * 2**20  # of modules that are packed even for this machine, where they might be edited meanwhile

Stamps = dict[Path, tuple[int, int] | None]  # each file's size and time of change

_import_roots: list[str] = []  # those that the last bundle has put on this process's path


def scratch_folder(token: str) -> Path:
    """Return where a node keeps a run's files."""
    return Path(tempfile.gettempdir()) / f"swarmdist-{getpass.getuser()}-{token}"


def put(value: Any, token: str, remote: bool) -> Any:
    """Return a reference by which workers can `get` a value.

    On this machine alone it is a file. If the node dies that holds an object in Ray's store, as when the whole process
    group is signalled, Ray may end the object's owner.
    """
    if remote:
        return ray.put(value)
    scratch_folder(token).mkdir(mode=0o700, exist_ok=True)
    path = scratch_folder(token) / uuid.uuid4().hex
    path.write_bytes(pickle.dumps(value))
    return path


def get(reference: Any) -> Any:
    """Return the value behind a reference from `put`."""
    if isinstance(reference, Path):
        return pickle.loads(reference.read_bytes())
    return ray.get(reference)


@dataclass(frozen=True, slots=True)
class Bundle:
    """All that a worker needs for a run."""

    token: str  # tells this run from others on the same nodes
    simulator: bytes  # pickled apart, since it can be unpickled only once the user's modules are in place
    stamps: Stamps  # of the files that are packed
    chunks: list[Any]  # references to their contents
    import_roots: tuple[Path, ...]
    work: Path | None
    seed: int
    environment: dict[str, str | None]  # to set in the worker; None removes a variable

    @classmethod
    def pack(
        cls, simulator: Simulator, workplace: Workplace, remote: bool, environment: dict[str, str | None]
    ) -> "Bundle":
        """Return a simulator's bundle, with its files put where workers can get them."""
        dependencies = simulator.dependencies()
        try:
            pickled = main_module.dumps(simulator)
        except Exception as error:
            raise InputError(
                f"the simulator cannot be sent to Ray workers ({error}). Make its model, files, locks and "
                "connections in a `setup`, which each worker calls once, and use swarmdist.current().model."
            ) from None
        stamps = _files_to_pack(dependencies, remote)
        members = [(path, str(path.relative_to(path.anchor))) for path in stamps]
        token = uuid.uuid4().hex[:12]
        bundle = cls(
            token=token,
            simulator=pickled,
            stamps=stamps,
            chunks=[put(chunk, token, remote) for chunk in chunks_of(members, follow_links=True)],
            import_roots=dependencies.import_roots,
            work=workplace.work,
            seed=workplace.run_seed,
            environment=environment,
        )
        if bundle.marker:
            bundle.marker.parent.mkdir(parents=True, exist_ok=True)
            bundle.marker.touch()
        return bundle

    @property
    def marker(self) -> Path | None:
        """A file by which a node can tell that it shares the run folder."""
        return self.work / f".{self.token}" if self.work else None

    def open(self) -> tuple[Simulator, Workplace]:
        """Make this process ready to simulate."""
        scratch = scratch_folder(self.token)
        sees_originals = all(stamp(path) == known for path, known in self.stamps.items())
        root = None if sees_originals else self._unpack(scratch)
        work = self.work
        if self.marker and not self.marker.exists():
            scratch.mkdir(mode=0o700, exist_ok=True)
            work = scratch / "work"
        workplace = Workplace(work=work, root=root, worker_of=os.getppid(), run_seed=self.seed)
        set_environment(self.environment)
        _import_from([str(workplace.locate(path)) for path in self.import_roots])
        return main_module.loads(self.simulator, workplace), workplace

    def _unpack(self, scratch: Path) -> Path:
        """Return the folder that holds the files on this node. The first worker to come fills it."""
        root = scratch / "files"
        draft = scratch / "unpacking"
        scratch.mkdir(mode=0o700, exist_ok=True)
        with filelock.FileLock(scratch / "lock"):
            if not root.exists():
                shutil.rmtree(draft, ignore_errors=True)  # a worker died while it was at it
                for chunk in self.chunks:
                    unpack(get(chunk), draft)
                self._restore_times(draft)
                draft.rename(root)
        return root

    def _restore_times(self, root: Path) -> None:
        """Give the copies their originals' times of change, or they would count as edited."""
        copies = Workplace(root=root)
        for path, known in self.stamps.items():
            if known is None:
                continue
            _, changed_at = known
            if changed_at:  # a folder has none
                os.utime(copies.locate(path), ns=(changed_at, changed_at))


def _files_to_pack(dependencies: Dependencies, remote: bool) -> Stamps:
    """Return all the files for a cluster. For this machine, return them only if they are modules and are small."""
    stamps = {path: stamp(path) for path in sorted(dependencies.files)}
    size = sum(known[0] for known in stamps.values() if known)
    if remote or (dependencies.import_roots and size <= _LOCAL_BYTES):
        return stamps
    return {}


def _import_from(roots: list[str]) -> None:
    """Put `roots` on the path. A worker outlives a run, so forget the modules that the last run's roots gave it."""
    if _import_roots:
        _forget_modules_from(_import_roots)
    for root in _import_roots:
        with contextlib.suppress(ValueError):
            sys.path.remove(root)
    _import_roots[:] = roots
    sys.path[:0] = roots


def _forget_modules_from(roots: list[str]) -> None:
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__") or ""  # asking a lazy module itself would load it
        package = name.partition(".")[0]
        if package != "swarmdist" and any(file.startswith(str(Path(root, package))) for root in roots):
            del sys.modules[name]
