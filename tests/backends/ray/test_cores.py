"""The cores that a control group allows."""

from pathlib import Path

import pytest
from support import write

from swarmdist.backends.ray.connect import _quotas


@pytest.mark.parametrize(
    ("groups", "files", "quotas"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, [2.5]),
        ("0::/", {"cpu.max": "50000 100000"}, [0.5]),
        (
            "4:cpu,cpuacct:/pod\n3:memory:/pod",
            {"cpu,cpuacct/cpu.cfs_quota_us": "3000", "cpu,cpuacct/cpu.cfs_period_us": "1000"},
            [3],
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, []),
    ],
)
def test_quotas(groups, files, quotas):
    write("proc/self/cgroup", groups)
    for name, text in files.items():
        write(f"sys/fs/cgroup/{name}", text)
    assert list(_quotas(Path())) == quotas
