"""Each context keeps its own warnings, whatever other threads do to Python's filters."""

import threading
import warnings
from contextlib import contextmanager
from contextvars import copy_context

import numpy as np
import pytest

from napari_variational import _notices
from napari_variational._kernels.threads import parallel_map


def texts(caught):
    return [str(warning) for warning in caught]


@contextmanager
def another_thread_catching(**options):
    """Gives a function that makes that thread leave ``catch_warnings``."""
    entered, may_leave = threading.Event(), threading.Event()

    def catch():
        with warnings.catch_warnings(**options):
            entered.set()
            may_leave.wait()

    def leave():
        may_leave.set()
        thread.join()

    thread = threading.Thread(target=catch)
    thread.start()
    entered.wait()
    try:
        yield leave
    finally:
        leave()


def test_each_thread_collects_its_own_warnings():
    other = threading.Thread(target=warnings.warn, args=["theirs"])
    with pytest.warns(UserWarning, match="theirs"), _notices.collected() as caught:  # noqa: PT031
        _notices.warn("mine")
        other.start()
        other.join()
    assert texts(caught) == ["mine"]


@pytest.mark.parametrize("action", ["ignore", "error", "once"])
def test_no_filter_keeps_our_warnings_from_a_collector(action):
    with _notices.collected() as caught, another_thread_catching(action=action, record=True):
        _notices.warn("ours")
        _notices.warn("ours")
    assert texts(caught) == ["ours", "ours"]


def test_a_library_is_heard_while_and_after_another_thread_catches():
    with another_thread_catching(record=True) as leave, _notices.collected() as caught:
        warnings.warn("during", stacklevel=1)
        leave()
        warnings.warn("after", stacklevel=1)
    assert texts(caught) == ["during", "after"]


def test_a_library_is_heard_every_time_unless_it_silences_itself():
    with warnings.catch_warnings(action="default"), _notices.collected() as caught:
        for _ in range(2):
            np.log(np.zeros(1))
        with warnings.catch_warnings(action="ignore"):
            warnings.warn("silenced", stacklevel=1)
    assert texts(caught) == ["divide by zero encountered in log"] * 2


def test_ignored_drops_what_would_be_errors_and_only_within_its_block():
    with warnings.catch_warnings(action="error"), _notices.collected() as caught:
        with _notices.ignored():
            warnings.warn("a library's", DeprecationWarning, stacklevel=1)
            _notices.warn("ours")
        _notices.warn("later")
    assert texts(caught) == ["later"]


def test_worker_threads_warn_to_the_run_that_started_them():
    both = threading.Barrier(2, timeout=20)

    def job(number):
        both.wait()
        _notices.warn(str(number))

    with _notices.collected() as caught:
        parallel_map(job, [0, 1], workers=2)
    assert sorted(texts(caught)) == ["0", "1"]


def test_outside_a_collector_a_warning_is_an_ordinary_one_from_its_caller():
    filters = list(warnings.filters)
    with _notices.collected():
        kept = copy_context()
    assert warnings.filters == filters
    with pytest.warns(RuntimeWarning, match="plain") as record:
        kept.run(_notices.warn, "plain", RuntimeWarning)
    assert record[0].filename == __file__
