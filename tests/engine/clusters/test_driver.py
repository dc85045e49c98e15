"""The driver's handling of lost tasks, against a cluster that is only pretended."""

import math
import random

import pytest

from sweep.engine.clusters.base import TAKEN_AWAY
from sweep.engine.driver import drive, task_seconds
from sweep.engine.executors import Lost
from sweep.engine.jobs import Task


class OneWorker:
    """It holds all tasks in flight, and loses them all when it dies."""

    def __init__(self, death):
        self.death, self.held, self.most_held = death, [], 0

    def window(self):
        return 4

    def submit(self, ticket, call):
        self.held.append((ticket, call()))
        self.most_held = max(self.most_held, len(self.held))

    def collect(self, timeout):
        held, self.held = self.held, []
        lost = self.death([number for _, number in held])
        return [(ticket, lost or number) for ticket, number in held]


def outcomes(count, executor):
    found = {}

    def job(number):
        (found[number],) = yield [Task(lambda: number, lambda result: None)]

    drive(map(job, range(count)), executor, lambda: None)
    return [found[number] for number in range(count)]


def test_tasks_grow_with_the_cluster_while_each_worker_gets_many():
    assert [task_seconds(1e7, workers) for workers in (1, 50, 500, 50_000)] == [1, 1, 10, 6.25]
    assert task_seconds(6.4, 2) == 0.1


def test_the_window_is_bounded():
    executor = OneWorker(lambda held: None)
    assert outcomes(100, executor) == list(range(100)) and executor.most_held == 4


@pytest.mark.parametrize("blame", [TAKEN_AWAY, 1, 4])
def test_only_the_guilty_fail(blame):
    lost = Lost("crash", blame)
    found = outcomes(40, OneWorker(lambda held: lost if {7, 8, 30} & set(held) else None))
    assert found == [lost if number in (7, 8, 30) else number for number in range(40)]


def test_a_task_that_cannot_succeed_is_not_tried_again():
    lost, tries = Lost("too long", math.inf), []
    assert outcomes(1, OneWorker(lambda held: tries.append(held) or lost)) == [lost] and tries == [[0]]


def test_preemption_of_every_other_worker_fails_nothing():
    chance = random.Random(1)
    executor = OneWorker(lambda held: Lost("pre-empted", TAKEN_AWAY) if chance.random() < 0.5 else None)
    assert outcomes(5000, executor) == list(range(5000))
