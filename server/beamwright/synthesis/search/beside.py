"""Works out a bound on a thread of its own, while a search that has none of its own goes on."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.problems.base import Problem
from beamwright.synthesis.search.plan import Plan
from beamwright.synthesis.spec import Search

_HEAD_START_S = 0.2  # so that a quick search never shares its cores
_SHARE = 0.25  # of the time limit, on one core


@contextmanager
def proving(problem: Problem, plan: Plan, search: Search) -> Iterator[None]:
    """Only under a time limit alone, since a search with a budget of evaluations must repeat exactly."""
    if problem.subject not in ("thinnings", "phases") or search.max_evaluations or not search.time_limit_s:
        yield
        return
    ended = threading.Event()

    def prove() -> None:
        from beamwright.synthesis.methods.large.relaxations import prove_beside

        with suppress(SpecError):  # the array is too large for the bound, but not for the search
            prove_beside(problem, plan, ended)

    timers = [
        threading.Timer(_HEAD_START_S, prove),
        threading.Timer(_HEAD_START_S + _SHARE * search.time_limit_s, ended.set),
    ]
    for timer in timers:
        timer.daemon = True
        timer.start()
    try:
        yield
    finally:
        ended.set()
        for timer in timers:
            timer.cancel()
