"""Getting a simulator and its files onto a node, once."""

import contextlib
import getpass
import os
import pickle
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import ray

from swarmdist.backends import main_module
from swarmdist.backends.ray.session import set_environment
from swarmdist.backends.ray.transfer import chunks_of, unpack
from swarmdist.problem.simulator import Simulator, Workplace, stamp

Stamps = dict[Path, tuple[int, int] | None]  # each file's size and time of change

_import_roots: list[str] = []  # those that the last bundle has put on this process's path


class NotShippedError(Exception):
    """A node cannot see some files, and they have not been packed yet."""


def scratch_folder(token: str, disk: Path | None = None) -> Path:
    """Return where a node keeps a run's files: in its temporary folder, or on the disk that a pool names."""
    return (disk or Path(tempfile.gettempdir())) / f"swarmdist-{getpass.getuser()}-{token}"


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
    stamps: Stamps  # of the files that it needs
    chunks: list[Any]  # references to the contents of those that are packed
    unpacked: list[Path]  # the others, until a node turns out not to see them
    import_roots: tuple[Path, ...]
    work: Path | None
    seed: int
    environment: dict[str, str | None]  # to set in the worker; None removes a variable

    @classmethod
    def pack(
        cls, simulator: Simulator, workplace: Workplace, remote: bool, environment: dict[str, str | None]
    ) -> "Bundle":
        """Return a simulator's bundle, with only its modules packed. Those may be edited while the run goes on."""
        dependencies = simulator.dependencies()
        pickled = main_module.dumps(simulator)
        stamps = {path: stamp(path) for path in sorted(dependencies.files)}
        modules = dependencies.modules
        token = uuid.uuid4().hex[:12]
        bundle = cls(
            token=token,
            simulator=pickled,
            stamps=stamps,
            chunks=_packed(modules, token, remote),
            unpacked=sorted(stamps.keys() - modules),
            import_roots=dependencies.import_roots,
            work=workplace.work,
            seed=workplace.run_seed,
            environment=environment,
        )
        if bundle.marker:
            bundle.marker.parent.mkdir(parents=True, exist_ok=True)
            bundle.marker.touch()
        return bundle

    def edited_file(self) -> Path | None:
        """Return a file that is still to be packed, and is no longer as it was."""
        return next((path for path in self.unpacked if stamp(path) != self.stamps[path]), None)

    def with_all_files(self, remote: bool) -> "Bundle":
        return replace(self, chunks=self.chunks + _packed(self.unpacked, self.token, remote), unpacked=[])

    @property
    def marker(self) -> Path | None:
        """A file by which a node can tell that it shares the run folder."""
        return self.work / f".{self.token}" if self.work else None

    def open(self, disk: Path | None) -> tuple[Simulator, Workplace]:
        """Make this process ready to simulate. `disk` is its pool's scratch. It may raise `NotShippedError`."""
        scratch = scratch_folder(self.token, disk)
        sees_originals = all(stamp(path) == known for path, known in self.stamps.items())
        root = None if sees_originals else self._unpack(scratch)
        work = self.work
        if self.marker and (disk or not self.marker.exists()):
            scratch.mkdir(mode=0o700, exist_ok=True)
            work = scratch / "work"
        workplace = Workplace(work=work, root=root, worker_of=os.getppid(), run_seed=self.seed)
        set_environment(self.environment)
        _import_from([str(workplace.locate(path)) for path in self.import_roots])
        return main_module.loads(self.simulator, workplace), workplace

    def _unpack(self, scratch: Path) -> Path:
        """Return the folder that holds the files on this node. The first worker to come fills it."""
        if self.unpacked:
            raise NotShippedError
        root = scratch / "files"
        draft = scratch / "unpacking"
        scratch.mkdir(mode=0o700, exist_ok=True)
        with filelock.FileLock(scratch / "lock"):
            if not root.exists():
                shutil.rmtree(draft, ignore_errors=True)  # a worker died while it was at it
                for chunk in self.chunks:
                    unpack(get(chunk), draft)
                draft.rename(root)
        return root


def _packed(paths: Iterable[Path], token: str, remote: bool) -> list[Any]:
    members = [(path, str(path.relative_to(path.anchor))) for path in sorted(paths)]
    return [put(chunk, token, remote) for chunk in chunks_of(members, follow_links=True)]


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
