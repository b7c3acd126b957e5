"""How a design reaches a function: as one dict, or as keyword arguments."""

import contextlib
import inspect
import re
import traceback
import types
from collections.abc import Callable
from typing import Any

from swarmdist.adapters.files.user_files import is_installed
from swarmdist.adapters.functions.design_dict import DesignDict, Offer
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import with_arrays
from swarmdist.problem.expression import CONSTANTS
from swarmdist.problem.simulator import Task
from swarmdist.problem.variables import Design

_LOOK_UP = re.compile(r"""\[["'](\w+)["']\]|\.get\(\s*["'](\w+)["']|["'](\w+)["']\s+(?:not\s+)?in\b""")


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Those of a decorator's own wrapper, unless it only passes everything on."""
    with contextlib.suppress(TypeError, ValueError):
        own = list(inspect.signature(function, follow_wrapped=False).parameters.values())
        passes_on = own and own[0].kind == own[0].VAR_POSITIONAL and own[-1].kind == own[-1].VAR_KEYWORD
        return list(inspect.signature(function).parameters.values()) if passes_on else own
    return [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]


def _words(function: Any, seen: set[int]) -> set[str] | None:
    """The names and the texts in a plain function and in the user's functions that it calls. None for any other."""
    if not isinstance(function, types.FunctionType) or hasattr(function, "__wrapped__"):
        return None
    seen.add(id(function))
    codes, words = [function.__code__], set[str]()
    for code in codes:
        codes += [own for own in code.co_consts if isinstance(own, types.CodeType)]
        words.update(code.co_names, code.co_varnames, re.findall(r"\w+", " ".join(map(str, code.co_consts))))
    held = [*(function.__globals__.get(name) for name in words), *inspect.getclosurevars(function).nonlocals.values()]
    for own in held:
        if isinstance(own, types.FunctionType) and id(own) not in seen and not is_installed(own.__code__.co_filename):
            words |= _words(own, seen) or set()
    return words


def require_none(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind()
    except TypeError as error:
        raise InputError(f"it is called without arguments ({error}). Give them defaults.") from None
    except ValueError:  # it has no signature to judge by
        return


class Arguments:
    def __init__(self, function: Callable[..., Any], source: str | None, definitions: Definitions) -> None:
        """`source` is that of the function's file, if the study names one."""
        variables, parameters = definitions.variables, _parameters(function)
        named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        required = [name for name, parameter in named.items() if parameter.default is parameter.empty]
        try:
            inspect.Signature(parameters).bind({})
            self._keywords = len(variables) > 1 and variables.keys() <= named.keys() and parameters[0].name in variables
        except TypeError:  # a decorator may supply the arguments after the design
            self._keywords = not hasattr(function, "__wrapped__") or not variables.keys().isdisjoint(named)
        self._first = None if self._keywords else parameters[0].name
        known = [name for name in (*definitions.constants, *definitions.expressions) if not definitions.outputs([name])]
        with contextlib.suppress(OSError, TypeError):
            source = source or inspect.getsource(function)
        self.named = _words(function, set()) if definitions.cases else None
        if self._keywords:
            takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
            self.defined = [
                name for name in known if name in named or (takes_any and name in definitions.varying - {"case"})
            ]
            for name in (name for name in required if name not in variables and name not in known):
                raise InputError(f"its argument '{name}' is no variable or definition. {suggest(name, variables)}")
            for name in variables.keys() - named.keys() if all(p.kind != p.VAR_KEYWORD for p in parameters) else ():
                raise InputError(f"it takes no argument '{name}'. Take every variable by name, or all as one dict.")
        else:
            looked_up = {name for names in _LOOK_UP.findall(source or "") for name in names}
            self.defined = [name for name in known if name in looked_up or name in definitions.varying]
        self._offered = frozenset(known)
        has_own = any(name not in CONSTANTS for name in known)
        self._definitions = definitions if self.defined or (has_own and not self._keywords) else None
        self._described = set(self.describe().get("given", ()))

    def describe(self) -> dict[str, Any]:
        """The definitions that its text names. The journal adds those that only its calls show it to use."""
        if self._definitions is None or not self.defined:
            return {}
        varying = self._definitions.varying
        names = [name for name in self.defined if name not in varying or name in (self.named or self.defined)]
        return {"given": self._definitions.describe(names)}

    def advice(self, error: BaseException, x: Design) -> str | None:
        """If an exception shows that the function takes the design for something else, what it is."""
        key = error.args[0] if isinstance(error, KeyError) and error.args else None
        last = traceback.extract_tb(error.__traceback__)[-1]
        as_number = isinstance(error, TypeError | AttributeError) and re.search(r"'dict'|\bdict$", str(error))
        looked_up = self._first and re.search(rf"\b{self._first}\[[\"']?{re.escape(str(key))}[\"']?\]", last.line or "")
        on_design = self._first and re.search(rf"\b{self._first}\b(?![\[\w])", last.line or "")
        if (looked_up and key not in x) or (as_number and on_design):
            return f"Its argument '{self._first}' is a dict of the variables: {shorten(', '.join(x), 60)}"
        return None

    def call(self, function: Callable[..., Any], task: Task, looked_up: set[str]) -> Any:
        """Adds to `looked_up` the names that the outputs may depend on, beyond those that `describe` gives."""
        design = with_arrays(task.x)
        if self._definitions is None:
            return function(**design) if self._keywords else function(design)
        offer = Offer(self._definitions, self._offered, task)
        if self._keywords:
            return function(**design, **{name: offer[name] for name in self.defined})
        design = DesignDict(design)
        design.offer = offer
        try:
            return function(design)
        finally:
            looked_up |= self._definitions.reach(offer.asked) - self._described - task.x.keys()
