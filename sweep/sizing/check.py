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
from dataclasses import asdict, dataclass, replace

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
_LATE = "the limit of {:g} s was reached. On first use that includes compiling. Allow more with --check"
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
    sampled = OverflowEvaluator(traffic, MODEL.estimators["importance_sampling"], metric)
    if cost > min(_QUICK_SECONDS, seconds):
        return _best(_within(seconds, [exact, sampled] if cost <= seconds / 2 else [sampled], link))
    first = next(_checks(exact, link))  # of a chain that is too large, it gives only limits
    return _best([first, *_within(seconds, [sampled], link)]) if first.reason else first


def _best(checks: list[Check]) -> Check:
    """The last that converged, or else the last that has limits."""
    return max(reversed(checks), key=lambda check: (not check.reason, check.high >= 0))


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


def _within(seconds: float, evaluators: list[OverflowEvaluator], link: Link) -> list[Check]:
    """What the evaluators give in turn, until one has converged or the time is up."""
    nothing = Check(evaluators[-1].estimator.name, evaluators[-1].metric, reason="its process failed")
    try:
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    except OSError as error:
        return [replace(nothing, reason=f"no process could start: {error}")]
    with child:
        late = ""
        try:
            lines, _ = child.communicate(pickle.dumps((evaluators, link, seconds)), timeout=seconds)
        except subprocess.TimeoutExpired as cut:
            lines, late = cut.stdout or b"", _LATE.format(seconds)
        finally:
            child.kill()
    checks = [Check(**json.loads(line)) for line in lines.split(b"\n")[:-1]] or [nothing]
    return [replace(check, reason=late) if late and check.reason else check for check in checks]


def serve() -> None:
    evaluators, link, seconds = pickle.load(sys.stdin.buffer)
    deadline = threading.Timer(seconds, os._exit, [1])  # in case the parent is killed
    deadline.daemon = True
    deadline.start()
    for evaluator in evaluators:
        for check in _checks(evaluator, link):
            print(json.dumps(asdict(check)), flush=True)
        if not check.reason:
            break
