"""The threads of a solve."""

import threading
import time

import pytest

from momentgrid.sdp._team import Team


def test_parts_run_on_threads_of_their_own_and_answer_in_order():
    with Team(3) as team:
        for round_ in range(200):
            assert team.map(lambda part: part**2, range(round_ % 4)) == [0, 1, 4][: round_ % 4]
        assert len(set(team.map(lambda _: threading.get_ident(), range(3)))) == 3


def test_a_thread_that_has_fallen_asleep_still_answers():
    with Team(2) as team:
        assert team.map(time.sleep, [0.05, 0]) == team.map(time.sleep, [0, 0.05]) == [None, None]


def test_an_error_in_another_thread_reaches_the_caller():
    with Team(2) as team:
        with pytest.raises(ZeroDivisionError):
            team.map(lambda part: 1 / part, [1, 0])
        assert team.map(lambda part: 1 / part, [1, 2]) == [1, 0.5]
