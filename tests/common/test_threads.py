import itertools
import threading

import pytest

from sweep.common.threads import in_parallel


def test_results_keep_their_order_though_a_later_call_ends_first():
    second_ended = threading.Event()

    def call(item):
        if item == 0:
            assert second_ended.wait(30)
        second_ended.set()
        return -item

    assert list(in_parallel(call, range(7), 2)) == [0, -1, -2, -3, -4, -5, -6]


def test_an_error_ends_an_endless_pass_after_the_few_calls_under_way():
    called = []

    def call(item):
        called.append(item)
        return 1 / (item - 10)

    with pytest.raises(ZeroDivisionError):
        list(in_parallel(call, itertools.count(), 3))
    assert sorted(called) == list(range(14))
