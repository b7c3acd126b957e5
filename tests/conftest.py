import gc
import os
import shutil
import sys
from pathlib import Path

import psutil
import pytest
from hypothesis import settings
from support import ROOT, kill_tree

sys.path.append(str(ROOT / "cluster"))
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # as if the venv were active
gc.set_threshold(20_000)  # as the command does

settings.register_profile("quick", derandomize=True, max_examples=150, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--quality", action="store_true", help="run the long searches, in place of all other tests")


def pytest_collection_modifyitems(config, items):
    wants_quality = config.getoption("--quality")
    items[:] = [item for item in items if bool(item.get_closest_marker("quality")) == wants_quality]
    for item in items:
        if item.get_closest_marker("needs") or "callers_ray" in item.fixturenames:
            item.add_marker("slow")
    # Files are dealt out in this order. One long file at the end would leave a core idle.
    items.sort(key=lambda item: item.path.name not in ("test_docs.py", "test_examples.py", "test_notebook.py"))


def pytest_collection_finish():
    gc.freeze()  # or each full collection searches every module again


def pytest_runtest_setup(item):
    """Skip a test whose programs are absent. Where all are meant to be installed, that is a failure."""
    for mark in item.iter_markers("needs"):
        for program in mark.args:
            if not shutil.which(program):
                give_up = pytest.fail if os.environ.get("SWARMDIST_REQUIRE_PROGRAMS") else pytest.skip
                give_up(f"{program} is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that fails, or runs out of time, leaves no process behind. Those of its fixtures are theirs to end."""
    before = set(psutil.Process().children())
    try:
        return (yield)
    except BaseException:
        for child in set(psutil.Process().children()) - before:
            kill_tree(child.pid)
        raise


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("os.fsync", lambda descriptor: None)  # only a power cut could tell, and it is slow
