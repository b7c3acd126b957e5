"""Nodes get the modules that a simulator needs, and no others."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import plane, write

import swarmdist as sd
from swarmdist.coordinator.describing import simulator_of

LIBRARY = {
    "private_notes.py": "",
    "mesher.py": "import cell_sizes",
    "cell_sizes.py": "",
    "materials/__init__.py": "",
    "materials/steel.py": "from . import curves",
    "materials/curves.py": "",
    "materials/prices.py": "",
}
STEEL = ["materials/__init__.py", "materials/curves.py", "materials/steel.py"]
MESHER = ["cell_sizes.py", "mesher.py"]


@pytest.fixture(autouse=True)
def _library():
    for name, text in LIBRARY.items():
        write(name, text)


@pytest.mark.parametrize(
    ("body", "needed"),
    [
        ("return 1", []),
        ("import mesher", MESHER),
        ("from materials import steel", STEEL),
        ("import materials.steel as steel", STEEL),
        ("importlib.import_module('mesher')", MESHER),
        ("importlib.import_module(f'materials.{x}')", [*STEEL, "materials/prices.py"]),
        ("subprocess.run([sys.executable, Path(__file__).with_name('mesher.py')])", MESHER),
    ],
)
def test_a_file_brings_what_it_imports(body, needed):
    write("model.py", f"def simulate(x):\n    {body}")
    files = simulator_of(plane(sd.Function("model.py:simulate"))).dependencies().files
    assert files == {Path(name).absolute() for name in ("model.py", *needed)}


@pytest.mark.slow
def test_a_script_keeps_itself_and_its_own_imports_at_home():
    script = """
        import swarmdist as sd
        import private_notes
        from materials import prices, steel
        from swarmdist.coordinator.describing import simulator_of

        def simulate(x):
            import mesher
            return steel, mesher

        problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=simulate)
        print(*simulator_of(problem).dependencies().files, sep="\\n")
        """
    done = subprocess.run([sys.executable, write("go.py", script)], capture_output=True, text=True, timeout=120)
    assert set(done.stdout.splitlines()) == {str(Path(name).absolute()) for name in (*STEEL, *MESHER)}
