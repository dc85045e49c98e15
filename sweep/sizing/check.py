"""A second opinion on a link, by `exact` or `importance_sampling`, within a time limit.

Neither can be stopped from inside, so longer work goes to a process of its own, which writes each result
that it has as a line of JSON.
"""

import json
import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from sweep.models.estimator import Sampler
from sweep.models.points import Points
from sweep.models.slotted.model import MODEL
from sweep.sizing.evaluator import Link, OverflowEvaluator, Reading

_QUICK_SECONDS = 0.5
"""Less than it takes to start a process."""
_GROWTH = 4
"""Of the budget, from one experiment to the next. It halves the interval."""
_PRECISION = 0.2
"""Enough to judge an approximation, whose own error is larger."""
_LATE = "it did not finish in {:g} s, which on first use include compiling. Allow more with --check"
_CHILD = "from sweep.sizing.check import serve; serve()"


@dataclass(frozen=True)
class Check:
    """The value and its limits are NaN if the check gave nothing."""

    estimator: str
    metric: str
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    reason: str = ""
    """Why there is no value, or why it is unconverged."""


def check_link(traffic: Points, link: Link, metric: str, seconds: float) -> Check:
    """The link has n = 1."""
    exact = OverflowEvaluator(traffic, MODEL.estimators["exact"], metric)
    links = _whole_neighbours(link) if metric == "loss" else [link]
    cost = math.inf if not links or any(map(exact.obstacle, links)) else sum(map(exact.seconds, links))
    if cost <= min(_QUICK_SECONDS, seconds):
        return next(_checks(exact, link))
    sampled = OverflowEvaluator(traffic, MODEL.estimators["importance_sampling"], metric)
    return _within(seconds, exact if cost <= seconds / 2 else sampled, link)


def _whole_neighbours(link: Link) -> list[Link]:
    """The same traffic at the whole capacities on either side. The loss lies between theirs."""
    capacities = sorted({math.floor(link.c), math.ceil(link.c)})
    return [Link(1, link.b, link.rho * link.c / c, c) for c in capacities] if link.c >= 1 else []


def _checks(evaluator: OverflowEvaluator, link: Link) -> Iterator[Check]:
    """Ever better ones."""
    estimator = evaluator.estimator

    def check(reading: Reading) -> Check:
        value, low, high = (math.exp(x) for x in (reading.value, reading.low, reading.high))
        return Check(estimator.name, evaluator.metric, value, low, high, reading.reason)

    if isinstance(estimator, Sampler):
        budget = estimator.pilot_budget
        while budget <= estimator.default_budget:
            found = check(OverflowEvaluator(evaluator.traffic, estimator, evaluator.metric, budget)(link))
            yield found
            if not found.reason and found.high - found.low <= 2 * _PRECISION * found.value:
                return
            budget *= _GROWTH
    elif link.c % 1 and evaluator.obstacle(link):
        less, more = map(evaluator, _whole_neighbours(link))
        between = (1 - link.c % 1) * less.value + link.c % 1 * more.value
        yield check(Reading(between, more.low, less.high, less.reason or more.reason))
    else:
        yield check(evaluator(link))


def _within(seconds: float, evaluator: OverflowEvaluator, link: Link) -> Check:
    try:
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    except OSError as error:
        return Check(evaluator.estimator.name, evaluator.metric, reason=f"no process could start: {error}")
    with child:
        reason = "its process failed"
        try:
            lines, _ = child.communicate(pickle.dumps((evaluator, link, seconds)), timeout=seconds)
        except subprocess.TimeoutExpired as late:
            lines, reason = late.stdout or b"", _LATE.format(seconds)
        finally:
            child.kill()
    if whole_lines := lines.split(b"\n")[:-1]:
        return Check(**json.loads(whole_lines[-1]))
    return Check(evaluator.estimator.name, evaluator.metric, reason=reason)


def serve() -> None:
    evaluator, link, seconds = pickle.load(sys.stdin.buffer)
    deadline = threading.Timer(seconds, os._exit, [1])  # in case the parent is killed
    deadline.daemon = True
    deadline.start()
    for check in _checks(evaluator, link):
        print(json.dumps(asdict(check)), flush=True)
