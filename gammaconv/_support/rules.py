"""A table of rules, for operations whose result may be of a class that their operands don't know.

The laws look their operations up here, and the package's top names the module that fills the table.
"""

import importlib
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

Rule = TypeVar("Rule", bound=Callable[..., Any])

_RULES: defaultdict[str, list[tuple[tuple[Any, ...], Callable[..., Any]]]] = defaultdict(list)
_SOURCES: list[str] = []


def defined_in(module: str) -> None:
    """Name a module of rules. It is loaded by the first operation."""
    _SOURCES.append(module)


def rule(operation: str, *kinds: Any) -> Callable[[Rule], Rule]:
    """Register a function for leading arguments of these classes. It may decline with None."""

    def register(function: Rule) -> Rule:
        _RULES[operation].append((kinds, function))
        return function

    return register


def apply(operation: str, *arguments: Any) -> Any:
    """Return the result of the first rule, in the order of their definition, that applies."""
    for module in _SOURCES:
        importlib.import_module(module)
    for kinds, function in _RULES[operation]:
        if all(map(isinstance, arguments, kinds)):
            result = function(*arguments)
            if result is not None:
                return result
    raise NotImplementedError(f"no rule gives the result of {operation}")
