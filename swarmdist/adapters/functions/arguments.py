"""How a design reaches a function: as one dict, or as keyword arguments."""

import inspect
from collections.abc import Callable, Collection
from inspect import Parameter
from typing import Any

from swarmdist.adapters.functions import source_names
from swarmdist.adapters.functions.design_dict import DesignDict, Offer, is_misuse
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import columns, with_arrays
from swarmdist.problem.expression import CONSTANTS
from swarmdist.problem.simulator import Task
from swarmdist.problem.variables import Design


def require_none(function: Callable[..., Any]) -> None:
    """Raise `InputError` unless a function can be called without arguments."""
    try:
        inspect.signature(function).bind()
    except TypeError as error:
        raise InputError(f"it is called without arguments ({error}). Give them defaults.") from None
    except ValueError:  # it has no signature to judge by
        return


class _Signature:
    """The parameters of a function. Under a decorator they are the wrapper's, unless it only passes everything on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.parameters = _parameters(function)
        self.by_keyword = {
            parameter.name: parameter
            for parameter in self.parameters
            if parameter.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
        }
        self.takes_any_keyword = any(parameter.kind == Parameter.VAR_KEYWORD for parameter in self.parameters)
        self._is_decorated = hasattr(function, "__wrapped__")

    def wants_keywords(self, variables: Collection[str]) -> bool:
        """Return whether the function takes the variables by name, rather than all in one dict."""
        named = [name for name in variables if name in self.by_keyword]
        if self._takes_one_argument():
            # Both may work, as for `f(a, b=0)`. With a single variable, `f(x)` gets the dict whatever its name is.
            return len(variables) > 1 and len(named) == len(variables) and self.parameters[0].name in variables
        if self._is_decorated:  # the decorator may supply the arguments after the design
            return bool(named)
        return True

    def _takes_one_argument(self) -> bool:
        try:
            inspect.Signature(self.parameters).bind({})
        except TypeError:
            return False
        return True

    def check_keywords(self, variables: Collection[str], definitions: Collection[str]) -> None:
        """Raise `InputError` if a call by keywords would lack an argument, or have one too many."""
        for name, parameter in self.by_keyword.items():
            if parameter.default is Parameter.empty and name not in variables and name not in definitions:
                raise InputError(f"its argument '{name}' is no variable or definition. {suggest(name, variables)}")
        if self.takes_any_keyword:
            return
        for name in variables:
            if name not in self.by_keyword:
                raise InputError(f"it takes no argument '{name}'. Take every variable by name, or all as one dict.")


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    try:
        outer = list(inspect.signature(function, follow_wrapped=False).parameters.values())
        if outer and outer[0].kind == Parameter.VAR_POSITIONAL and outer[-1].kind == Parameter.VAR_KEYWORD:
            return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # it has no signature, and gets the dict
        return [Parameter("x", Parameter.POSITIONAL_ONLY)]
    return outer


class Arguments:
    """Calls one function with the designs of one problem, and with the definitions that it asks for."""

    def __init__(self, function: Callable[..., Any], file_text: str | None, definitions: Definitions) -> None:
        """`file_text` is that of the function's file, if the study names one."""
        signature = _Signature(function)
        # The definitions that it can get: those that rest on no output.
        offered = [
            name for name in (*definitions.constants, *definitions.expressions) if not definitions.outputs([name])
        ]
        self._offered = frozenset(offered)
        self._dict_parameter: str | None = None  # that takes the design. None if the variables go by keyword
        self.words = source_names.words_in(function) if definitions.cases else None

        if signature.wants_keywords(definitions.variables):
            signature.check_keywords(definitions.variables, offered)
            wanted = set(signature.by_keyword)
            if signature.takes_any_keyword:
                wanted |= definitions.varying - {"case"}
            may_look_up = False
        else:
            self._dict_parameter = signature.parameters[0].name
            wanted = source_names.keys_in(function, file_text) | definitions.varying
            may_look_up = any(name not in CONSTANTS for name in offered)
        self._given = [name for name in offered if name in wanted]  # as far as can be told before any call
        self._definitions = definitions if self._given or may_look_up else None
        self.inputs: set[str] | None = None  # all that it gets, if it takes them by name
        if self._dict_parameter is None:
            self.inputs = {*columns(definitions.variables), *definitions.reach(self._given)}
        self._described = set(self.describe().get("given", ()))

    def describe(self) -> dict[str, Any]:
        """Return the definitions that the function's text names. The journal adds those that only its calls show."""
        if self._definitions is None or not self._given:
            return {}
        names = self._given
        if self.words:  # of the cases' constants, only those that it mentions
            names = [name for name in names if name not in self._definitions.varying or name in self.words]
        return {"given": self._definitions.describe(names)}

    def call(self, function: Callable[..., Any], task: Task, looked_up: set[str]) -> Any:
        """Return what the function gives for a task.

        Adds to `looked_up` the names that the outputs may depend on, beyond those that `describe` gives.
        """
        variables = with_arrays(task.x)
        if self._dict_parameter is None:
            return function(**variables, **self._keyword_definitions(task))
        design = DesignDict(variables)
        if self._definitions is None:
            return function(design)
        offer = Offer(self._definitions, self._offered, task)
        design.offer = offer
        try:
            return function(design)
        finally:
            looked_up |= self._definitions.reach(offer.asked) - self._described - task.x.keys()

    def _keyword_definitions(self, task: Task) -> dict[str, Any]:
        if self._definitions is None:
            return {}
        offer = Offer(self._definitions, self._offered, task)
        return {name: offer[name] for name in self._given}

    def explain_misuse(self, error: BaseException, x: Design) -> str | None:
        """Return a sentence that says what the function's argument is, if the design raised this error."""
        if not is_misuse(error, x):
            return None
        return f"Its argument '{self._dict_parameter}' is a dict of the variables: {shorten(', '.join(x), 60)}"
