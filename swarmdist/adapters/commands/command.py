"""`Command`: an external program as the simulator."""

from collections.abc import Sequence
from typing import Any

from swarmdist.adapters.commands.settings import CommandSettings
from swarmdist.adapters.commands.simulator import CommandSimulator
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.simulator import Simulator
from swarmdist.validation import Validated


class Command(CommandSettings):
    """An external simulator, which runs in a fresh folder for each attempt."""

    def __init__(self, command: str | Sequence[Any] | None = None, **options: Any) -> None:
        Validated.__init__(self, command=command, **options)

    def bind(self, definitions: Definitions) -> Simulator:
        return CommandSimulator(self, definitions)
