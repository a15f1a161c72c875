"""Searches along one line of weights, in steps of their logarithm."""

from collections.abc import Callable
from math import copysign, log

Function = Callable[[float], float]

_FARTHEST = log(40)


def minimum(function: Function, step: float, negligible: float) -> float:
    """Where ``function`` is least: walk downhill from 0, then fit a parabola to the last three.

    The walk also ends when a step gains less than ``negligible``. On an image with nothing in it,
    ever stronger smoothing would keep gaining a little, and take ever longer.
    """
    if function(step) > function(0.0):
        step = -step
        if function(step) >= function(0.0):
            return _vertex(function, 0.0, step)
    at = step
    while abs(at) < _FARTHEST:
        gain = function(at) - function(at + step)
        if gain <= 0:
            return _vertex(function, at, step)
        at += step
        if gain < negligible:
            break
    return at


def _vertex(function: Function, at: float, step: float) -> float:
    before, here, after = function(at - step), function(at), function(at + step)
    bend = before - 2 * here + after
    return at + step * (before - after) / (2 * bend) if bend > 0 else at


def root(function: Function, step: float, close: float) -> float:
    """Where the rising ``function`` is within ``close`` of zero, or as near as it gets."""
    low = high = 0.0
    step = -copysign(step, function(0.0))
    while function(high) * function(0.0) > 0:
        low, high = high, high + step
        if abs(high) > 2 * _FARTHEST or abs(function(high) - function(low)) < close / 10:
            return high
    for _ in range(6):
        if abs(function(high)) <= close:
            break
        middle = high - function(high) * (high - low) / (function(high) - function(low))
        low, high = (low if function(middle) * function(low) < 0 else high), middle
    return high
