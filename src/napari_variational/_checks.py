"""Checks on arguments, whose errors name the argument, what arrived and the remedy."""

from collections.abc import Collection
from math import inf, isfinite
from numbers import Integral, Real

import numpy as np

from ._messages import bad_argument


def number(
    name: str, value: object, low: float = -inf, high: float = inf, *, above: bool = False
) -> float:
    """``value`` as a finite float from ``low`` to ``high``; with ``above``, not ``low`` itself."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise bad_argument(name, f"must be a number, but is {value!r}.", error=TypeError)
    result = float(value)
    if not isfinite(result) or not low <= result <= high or (above and result == low):
        limits = [f"above {low:g}" if above else f"{low:g} or more"] if low > -inf else []
        limits += [f"at most {high:g}"] if high < inf else []
        remedy = f"Give a finite number, {' and '.join(limits)}".rstrip(", ") + "."
        raise bad_argument(name, f"is {result:g}.", remedy)
    return result


def count(name: str, value: object) -> int:
    """``value`` as a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise bad_argument(name, f"must be a whole number, but is {value!r}.", error=TypeError)
    if int(value) < 1:
        raise bad_argument(name, f"is {value}.", "Give 1 or more.")
    return int(value)


def choice(name: str, value: object, options: Collection[str], context: str = "") -> str:
    """``value``, which must be one of ``options``. An error has ``context`` after the name."""
    if isinstance(value, str) and value in options:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise bad_argument(
        name, f"{context}is {value!r}.", f"Choose one of: {', '.join(options)}.", error
    )


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise bad_argument(name, f"must be True or False, but is {value!r}.", error=TypeError)
    return bool(value)


def numbers(
    name: str, values: object, low: float = -inf, high: float = inf, *, above: bool = False
) -> tuple[float, ...]:
    """A list of numbers as a tuple, each checked by `number`."""
    if not isinstance(values, list | tuple | np.ndarray) or getattr(values, "ndim", 1) != 1:
        raise bad_argument(name, f"must be a list of numbers, but is {values!r}.", error=TypeError)
    return tuple(number(f"{name}[{i}]", v, low, high, above=above) for i, v in enumerate(values))
