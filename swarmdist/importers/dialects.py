"""What other tools call their columns."""

from collections.abc import Sequence

from swarmdist.problem.compiled import CompiledProblem

STATE_COLUMNS = "status", "state"
_OPTUNA_PREFIXES = "params_", "user_attrs_", "values_"


def aliases(parts: CompiledProblem, needed: Sequence[str]) -> dict[str, str]:
    """The headings of Optuna's table, and the variables and outputs that they stand for."""
    names = (*parts.codec.columns, *needed)
    found = {prefix + name: name for name in names for prefix in _OPTUNA_PREFIXES}
    senses = {objective.sense for objective in parts.objectives}
    if len(senses) > 1:  # their order here need not be Optuna's
        return found
    for index, objective in enumerate(parts.objectives):
        heading = "value" if len(parts.objectives) == 1 else f"values_{index}"
        if objective.expression.text in needed:
            found[heading] = objective.expression.text
    return found


def renamed(headings: Sequence[str], names: dict[str, str]) -> list[str]:
    """The headings with each alias of Optuna's replaced by its name, unless that has a column of its own."""
    result = list(headings)
    is_optunas = any(heading.startswith("params_") for heading in result) or {"number", "state"} <= set(result)
    if not is_optunas:
        return result
    # An objective's column comes last, so that an attribute with the output's name is preferred to it.
    for alias in sorted(set(result) & names.keys(), key=lambda heading: heading.startswith("value")):
        if names[alias] not in result:
            result[result.index(alias)] = names[alias]
    return result
