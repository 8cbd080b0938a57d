import os
from functools import partial

from echoless.sim.analysis.workers import run_all


def test_a_worker_that_dies_costs_only_its_own_task():
    tasks = [os.getpid, partial(os._exit, 1), partial(pow, 2, 5)]
    results = dict(run_all(tasks, jobs=1))
    assert results[0] not in (None, os.getpid())
    assert (results[1], results[2]) == (None, 32)
