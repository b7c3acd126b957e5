"""One connection to a file's cluster for all its tests. Ray starts new workers for each one, at a second apiece."""

import contextlib

import pytest

from swarmdist.backends.ray.session import is_running, joined


@pytest.fixture(scope="module")
def _connection(cluster):
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def connected(cluster, _connection):
    """This process has joined the cluster, so a run takes it for the caller's Ray."""
    if not is_running():
        _connection.enter_context(joined(cluster.address))


@pytest.fixture
def unconnected(_connection):
    """This process has no Ray, so a run must join the cluster itself."""
    _connection.close()
