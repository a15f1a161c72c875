"""Lets several functions take one list of keywords, which is written once."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def keywords_like(
    template: Callable[..., object],
) -> Callable[[Callable[..., Value]], Callable[..., Value]]:
    """Replace a function's ``**keywords`` by the keyword-only parameters of ``template``.

    Help sees each of them. The function gets them all, defaults included.
    """
    shared = [p for p in signature(template).parameters.values() if p.kind is p.KEYWORD_ONLY]

    def decorate(function: Callable[..., Value]) -> Callable[..., Value]:
        own = signature(function)
        whole = own.replace(parameters=[*list(own.parameters.values())[:-1], *shared])

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Value:
            bound = whole.bind(*args, **kwargs)
            bound.apply_defaults()
            return function(**bound.arguments)

        call.__signature__ = whole  # type: ignore[attr-defined]
        return call

    return decorate


def keywords_of(
    template: Callable[Arguments, object],
) -> Callable[[Callable[..., Value]], Callable[Arguments, Value]]:
    """`keywords_like` where the other parameters are the same too, so type checkers see all."""
    return keywords_like(template)
