"""The grammar of expressions: text in, a tree out. Nothing here or downstream calls `eval`."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from swarmdist.errors import InputError, shorten

MAX_LENGTH = 20_000
MAX_NESTING = 50

NAME = re.compile(r"[^\W\d]\w*")
RELATIONS = ("<=", ">=", "==", "!=", "<", ">")

_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:j\b)?)
       | (?P<name>{NAME.pattern}(?:\.\w+)*)
       | (?P<text>"[^"]*"|'[^']*')
       | (?P<symbol>\*\*|<=|>=|==|!=|=<|=>|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "**": "^", "−": "-", "–": "-", "×": "*", "·": "*"}
_HINTS = {
    "=": "Write '==' for an equality, or '<=' or '>=' for a limit.",
    "=<": "Write '<='.",
    "=>": "Write '>='.",
    ".": "Only arithmetic is allowed: write sqrt(x), not math.sqrt(x).",
    "and": "State the two as separate constraints, or chain them: 1 <= x <= 2.",
}


@dataclass(frozen=True, slots=True)
class Node:
    """A piece of an expression.

    `value` holds a literal, a name, a function's name, or the operators between the `parts` of a chain or a
    comparison. For an index it has an entry for each axis: None for a key, and for a slice which of start, stop and
    step are stated. Chains are flat, so a long sum does not make a deep tree.
    """

    kind: Literal["number", "text", "name", "array", "call", "index", "negate", "power", "chain", "compare"]
    value: Any = None
    parts: tuple["Node", ...] = ()

    def is_call(self, *names: str) -> bool:
        """Whether it calls a function of one of these names."""
        return self.kind == "call" and self.value in names

    @property
    def is_sum(self) -> bool:
        """Whether it is a chain of + and -."""
        return self.kind == "chain" and self.value[0] in "+-"

    @property
    def is_product(self) -> bool:
        """Whether it is a chain of * and /."""
        return self.kind == "chain" and self.value[0] in "*/"

    @property
    def symbols(self) -> tuple[str, ...]:
        """The operator in front of each part of a chain. The first part has "+", in a product too."""
        return ("+", *self.value)

    def with_parts(self, parts: Iterable["Node"]) -> "Node":
        """The same operation on other parts."""
        return Node(self.kind, self.value, tuple(parts))


def negated(node: Node) -> Node:
    return Node("negate", parts=(node,))


def difference(left: Node, right: Node) -> Node:
    return Node("chain", ("-",), (left, right))


def parse(text: str) -> Node:
    """The tree of `text`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH:,} characters. Split it up under 'define'.")
    parser = _Parser(text)
    tree = parser.comparison()
    parser.expect("")
    return tree


def squeezed(text: str) -> str:
    """An expression without its spacing, which does not make it another."""
    return "".join(text.split())


def walk(node: Node) -> Iterator[Node]:
    """Every node of a tree, each after its parts."""
    for part in node.parts:
        yield from walk(part)
    yield node


def names_in(tree: Node) -> list[str]:
    """Every name in a tree, as often as it occurs. The names of functions are not among them."""
    return [node.value for node in walk(tree) if node.kind == "name"]


def subscripts(index: Node, values: Iterable[Any]) -> list[Any]:
    """For each axis of an index, its key or the bounds of its slice, given the `values` of the parts in brackets."""
    remaining = iter(values)
    keys = []
    for stated_bounds in index.value:
        if stated_bounds is None:
            keys.append(next(remaining))
        else:
            keys.append(tuple(next(remaining) if is_stated else None for is_stated in stated_bounds))
    return keys


def spell(node: Node, nested: bool = False) -> str:
    """A tree as text. If it is `nested` in another operation, a chain, a power or a comparison gets brackets."""
    parts = [spell(part, nested=node.kind not in ("call", "array")) for part in node.parts]
    match node.kind:
        case "number" | "name":
            return str(node.value)
        case "text":
            return repr(node.value)
        case "call":
            return f"{node.value}({', '.join(parts)})"
        case "array":
            return f"[{', '.join(parts)}]"
        case "index":
            keys = map(_spell_key, subscripts(node, parts[1:]))
            return f"{parts[0]}[{', '.join(keys)}]"
        case "negate":
            return f"-{parts[0]}"
        case "power":
            text = "^".join(parts)
        case _:
            rest = (f" {symbol} {part}" for symbol, part in zip(node.value, parts[1:], strict=True))
            text = parts[0] + "".join(rest)
    return f"({text})" if nested else text


def _spell_key(key: str | tuple[str | None, ...]) -> str:
    if isinstance(key, str):
        return key
    return ":".join(bound or "" for bound in key).removesuffix(":")


class _Token(NamedTuple):
    kind: str | None  # a group of `_TOKEN`, or "end"
    word: str  # empty at the end
    column: int


def _number(word: str) -> int | float | complex:
    if not math.isfinite(float(word.removesuffix("j"))):
        raise InputError(f"the number {shorten(word, 20)} is too large. Use one below 1e308.")
    if word.endswith("j"):
        return complex(word)
    if word.isdigit() and len(word) < 16:  # a float holds these exactly too
        return int(word)
    return float(word)


class _Parser:
    """Recursive descent. From `comparison` down to `atom`, each method reads what binds more tightly than the last."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(match.lastgroup, _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position].word

    def take(self) -> str:
        word = self.next
        self.position += 1
        return word

    def accept(self, symbol: str) -> bool:
        """Take the next word if it is `symbol`, and say whether it was."""
        if self.next != symbol:
            return False
        self.position += 1
        return True

    def expect(self, symbol: str) -> None:
        if self.accept(symbol):
            return
        is_at_end = not self.next
        raise self.unexpected(f"Add the '{symbol}'." if is_at_end else "")

    def unexpected(self, fix: str) -> InputError:
        """The error for the next word. A hint that suits the word replaces `fix`."""
        kind, word, column = self.tokens[self.position]
        surroundings = self.text[max(column - 1, 0) : column + 2]
        if word in _HINTS:
            fix = _HINTS[word]
        elif word == "," and re.fullmatch(r"\d,\d", surroundings):
            fix = "Write decimals with a point (0.5), and no separator for thousands."
        elif not fix and (kind in ("name", "number") or word == "("):
            fix = "Is an operator such as '*' missing?"
        elif not fix:
            fix = "Only arithmetic is allowed."
        found = f"'{shorten(word, 20)}' at column {column + 1}" if word else "the end"
        return InputError(f'cannot read "{shorten(self.text)}": did not expect {found}. {fix}')

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:  # the whole expression is the first level
            raise InputError(f"the expression nests more than {MAX_NESTING} deep. Split it up under 'define'.")

    def series(self, kind: Literal["chain", "compare"], symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        """Operands with any of `symbols` between them, or else the one operand."""
        parts = [operand()]
        operators = []
        while self.next in symbols:
            operators.append(self.take())
            parts.append(operand())
        return Node(kind, tuple(operators), tuple(parts)) if operators else parts[0]

    def comparison(self) -> Node:
        return self.series("compare", RELATIONS, self.sum)

    def sum(self) -> Node:
        return self.series("chain", ("+", "-"), self.product)

    def product(self) -> Node:
        return self.series("chain", ("*", "/"), self.signed)

    def signed(self) -> Node:
        """An atom with its signs, indices and exponent."""
        outer_depth = self.depth
        self.descend()
        if self.accept("-"):
            node = negated(self.signed())
        elif self.accept("+"):
            node = self.signed()
        else:
            node = self.atom()
            while self.accept("["):
                self.descend()
                node = self.subscript(node)
                self.expect("]")
            if self.accept("^"):
                node = Node("power", parts=(node, self.signed()))
        self.depth = outer_depth
        return node

    def subscript(self, container: Node) -> Node:
        """What stands between the brackets of an index: a key or a slice for each axis."""
        parts = [container]
        axes: list[tuple[bool, ...] | None] = []
        while True:
            bounds = [None if self.next == ":" else self.comparison()]
            while len(bounds) < 3 and self.accept(":"):
                bounds.append(None if self.next in (":", ",", "]") else self.comparison())
            parts += [bound for bound in bounds if bound is not None]
            if len(bounds) == 1:
                axes.append(None)
            else:
                start_stop_step = [*bounds, None][:3]
                axes.append(tuple(bound is not None for bound in start_stop_step))
            if not self.accept(","):
                return Node("index", tuple(axes), tuple(parts))

    def atom(self) -> Node:
        if self.accept("("):
            inner = self.comparison()
            self.expect(")")
            return inner
        if self.accept("["):
            return Node("array", parts=self.items("]"))
        kind = self.tokens[self.position].kind
        if kind == "number":
            return Node("number", _number(self.take()))
        if kind == "text":
            return Node("text", self.take()[1:-1])
        if kind != "name":
            raise self.unexpected("Put a number or a name there.")
        name = self.take()
        if "." in name and (self.next == "(" or name.startswith(("math.", "np.", "numpy."))):
            raise InputError(f'cannot read "{shorten(self.text)}": {_HINTS["."]}')
        if self.accept("("):
            return Node("call", name, self.items(")"))
        return Node("name", name)

    def items(self, closer: str) -> tuple[Node, ...]:
        """Expressions with commas between them, up to the closing bracket."""
        found = [self.comparison()]
        while self.accept(","):
            found.append(self.comparison())
        self.expect(closer)
        return tuple(found)
