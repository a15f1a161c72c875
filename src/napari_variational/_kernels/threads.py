"""One pool of threads, shared by all calls."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="variational")


if hasattr(os, "register_at_fork"):  # A child process inherits the pool without its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def parallel_map(
    function: Callable[[Item], Value], items: Sequence[Item], workers: int
) -> list[Value]:
    """``[function(item) for item in items]`` on up to ``workers`` threads.

    The caller works too, and never waits for a helper that has not started. So calls can nest,
    and can come from many threads, without a deadlock.
    """
    if workers < 2 or len(items) < 2:
        return [function(item) for item in items]
    # The pool may hold on to `work` after this returns, so that must not keep any array alive.
    waiting = [(index, function, item) for index, item in enumerate(items)][::-1]
    values: dict[int, Value] = {}

    def work() -> None:
        try:
            while True:
                try:
                    index, job, item = waiting.pop()
                except IndexError:
                    return
                values[index] = job(item)
        finally:
            waiting.clear()

    # In the caller's context, so that their warnings reach the caller's collector.
    helpers = [_pool().submit(copy_context().run, work) for _ in range(1, min(workers, len(items)))]
    try:
        work()
    finally:
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in errors:
        if error is not None:
            raise error
    return [values.pop(index) for index in range(len(items))]
