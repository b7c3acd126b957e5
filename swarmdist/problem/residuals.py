"""Refusing a misfit in which a simulated curve of one value would be stretched over many measurements."""

from collections.abc import Iterable, Iterator

from swarmdist.errors import EvaluationError, shorten
from swarmdist.problem.axes import shape, size
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.syntax import Node, spell, walk


class Residuals:
    """Elsewhere an array of one value serves as a number, since that is how a table of one row is read."""

    def __init__(self, definitions: Definitions, expressions: Iterable[Expression]) -> None:
        self._definitions = definitions
        trees = filter(None, map(definitions.inline, expressions))
        losses = (
            node for tree in trees for node in walk(tree) if node.kind == "power" or node.value in ("abs", "norm")
        )
        chains = dict.fromkeys(node for loss in losses for node in walk(loss) if node.kind == "chain")
        self._pairs = [pair for chain in chains for pair in self._compared(chain)]

    def _compared(self, chain: Node) -> Iterator[tuple[Expression, str, int]]:
        """A simulated part, and the name and the length of a constant array that it is held against."""
        definitions, parts = self._definitions, [Expression(spell(part), part) for part in chain.parts]
        simulated = [part for part in parts if definitions.outputs(part.names)]
        for part in parts if simulated and {"-", "/"} & set(chain.value) else ():
            is_measured = "-" in chain.value or definitions.reach(part.names) & definitions.data
            if is_measured and (count := size(definitions.constant(part))) > 1:
                yield simulated[0], part.text, count

    def refuse_stretching(self, scope: Scope) -> None:
        for curve, measured, count in self._pairs:
            if shape(value := curve(scope)) and size(value) == 1:
                raise EvaluationError(
                    f"'{shorten(curve.text, 40)}' has 1 value, and '{shorten(measured, 40)}' has {count:,}. Have the "
                    "simulator give the whole curve. If its one value is meant for all, index it with [0]."
                )
