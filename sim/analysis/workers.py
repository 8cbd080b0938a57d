"""Worker processes, of which one may die without taking the others' work along."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from queue import SimpleQueue
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")


def cores() -> int:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _leave_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _start() -> None:
    # An idle worker would answer Ctrl-C with a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _call(task: Callable[[], T]) -> T:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with threadpool_limits(1):
            return task()
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _worker() -> ProcessPoolExecutor:
    # Forking a process that has threads can deadlock.
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start)


def run_all(tasks: Sequence[Callable[[], T]], jobs: int) -> Iterator[tuple[int, T | None]]:
    """Each task's number and result as it ends; None where its process died."""
    idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
    jobs = max(min(jobs, len(tasks)), 1)
    for _ in range(jobs):
        idle.put(_worker())

    def attempt(index: int) -> tuple[int, T | None]:
        worker = idle.get()
        try:
            return index, worker.submit(_call, tasks[index]).result()
        except BrokenProcessPool:
            worker.shutdown()
            worker = _worker()
            return index, None
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        for done in as_completed([threads.submit(attempt, k) for k in range(len(tasks))]):
            yield done.result()
    finally:
        threads.shutdown(cancel_futures=True)
        while not idle.empty():
            idle.get().shutdown()
