"""The grammar of expressions: text in, a tree out. Nothing here or downstream calls `eval`."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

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


def subscripts(index: Node, values: Iterable[Any]) -> list[Any]:
    """For each axis of an index, its key or the bounds of its slice, given the `values` of the parts in brackets."""
    rest = iter(values)
    return [
        next(rest) if stated is None else tuple(next(rest) if own else None for own in stated) for stated in index.value
    ]


def spell(node: Node, nested: bool = False) -> str:
    """A tree as text."""
    parts = [spell(part, node.kind not in ("call", "array")) for part in node.parts]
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
            keys = subscripts(node, parts[1:])
            spelt = (
                ":".join(own or "" for own in key).removesuffix(":") if isinstance(key, tuple) else key for key in keys
            )
            return f"{parts[0]}[{', '.join(spelt)}]"
        case "negate":
            return f"-{parts[0]}"
    symbols = ["^"] if node.kind == "power" else [f" {symbol} " for symbol in node.value]
    text = "".join(symbol + part for symbol, part in zip(["", *symbols], parts, strict=True))
    return f"({text})" if nested else text


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(m.lastgroup, _SPELLINGS.get(m[0], m[0]), m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(("end", "", len(text)))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position][1]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1][1]

    def expect(self, symbol: str) -> None:
        if self.next != symbol:
            raise self.unexpected(f"Add the '{symbol}'." if symbol and not self.next else "")
        self.take()

    def unexpected(self, fix: str) -> InputError:
        kind, word, column = self.tokens[self.position]
        if word in _HINTS:
            fix = _HINTS[word]
        elif word == "," and re.fullmatch(r"\d,\d", self.text[max(column - 1, 0) : column + 2]):
            fix = "Write decimals with a point (0.5), and no separator for thousands."
        elif not fix and (kind in ("name", "number") or word == "("):
            fix = "Is an operator such as '*' missing?"
        found = f"'{shorten(word, 20)}' at column {column + 1}" if word else "the end"
        return InputError(
            f'cannot read "{shorten(self.text)}": did not expect {found}. {fix or "Only arithmetic is allowed."}'
        )

    def series(self, kind: Literal["chain", "compare"], symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        parts, operators = [operand()], []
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
        outer = self.descend()
        if self.next in ("+", "-"):
            node = Node("negate", parts=(self.signed(),)) if self.take() == "-" else self.signed()
        else:
            node = self.atom()
            while self.next == "[":
                self.take()
                self.descend()
                node = self.subscript(node)
                self.expect("]")
            if self.next == "^":
                self.take()
                node = Node("power", parts=(node, self.signed()))
        self.depth = outer
        return node

    def subscript(self, container: Node) -> Node:
        parts, axes = [container], list[tuple[bool, ...] | None]()
        while not axes or (self.next == "," and self.take()):
            bounds = [None if self.next == ":" else self.comparison()]
            while self.next == ":" and len(bounds) < 3:
                self.take()
                bounds.append(None if self.next in (":", ",", "]") else self.comparison())
            parts += filter(None, bounds)
            axes.append(tuple(bound is not None for bound in [*bounds, None][:3]) if bounds[1:] else None)
        return Node("index", tuple(axes), tuple(parts))

    def descend(self) -> int:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:  # the whole expression is the first level
            raise InputError(f"the expression nests more than {MAX_NESTING} deep. Split it up under 'define'.")
        return self.depth - 1

    def atom(self) -> Node:
        kind, word, _ = self.tokens[self.position]
        if kind not in ("number", "text", "name") and word not in ("(", "["):
            raise self.unexpected("Put a number or a name there.")
        self.take()
        if kind == "number":
            if not math.isfinite(float(word.removesuffix("j"))):
                raise InputError(f"the number {shorten(word, 20)} is too large. Use one below 1e308.")
            if word.endswith("j"):
                return Node("number", complex(word))
            return Node("number", int(word) if word.isdigit() and len(word) < 16 else float(word))
        if kind == "text":
            return Node("text", word[1:-1])
        if word == "(":
            inner = self.comparison()
            self.expect(")")
            return inner
        if word == "[":
            return Node("array", parts=self.items("]"))
        if "." in word and (self.next == "(" or word.startswith(("math.", "np.", "numpy."))):
            raise InputError(f'cannot read "{shorten(self.text)}": {_HINTS["."]}')
        if self.next == "(":
            self.take()
            return Node("call", word, self.items(")"))
        return Node("name", word)

    def items(self, closer: str) -> tuple[Node, ...]:
        found = [self.comparison()]
        while self.next == ",":
            self.take()
            found.append(self.comparison())
        self.expect(closer)
        return tuple(found)
