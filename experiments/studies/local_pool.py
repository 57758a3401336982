"""Running jobs in local processes.

Loky starts them without running the user's script again. Each process has its own executor and one job at
a time. So when it dies, it is known which job it had, and the others go on.
"""

import os
import re
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe, active_children, resource_tracker
from multiprocessing.connection import Connection
from typing import Self

import loky

from wearlab.core import progress
from wearlab.core.collector_tuning import tune_garbage_collector
from wearlab.experiments.studies.jobs import Finished, Job, Result, execute, transient_failure

_LISTEN_SECONDS = 0.25  # between looks at what the workers have announced
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # a job has one thread, and further ones would spin as they start
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # a worker keeps its last model on purpose
    "MPLBACKEND": "agg",
}
_for_life = ExitStack()


def _start_worker(line: Connection) -> None:
    """The parent handles Ctrl-C. When it closes the line, or is killed, the worker ends at once."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_garbage_collector()
    _for_life.enter_context(progress.hearing(line.send))

    def end_with_line() -> None:
        with suppress(EOFError, OSError):
            line.recv()
        with suppress(OSError, ValueError):
            sys.stdout.flush()  # what a user's learner has printed
        os._exit(0)

    threading.Thread(target=end_with_line, daemon=True).start()


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts meanwhile inherits this, so Ctrl-C cannot break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # whose own start would let the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _interrupt_put_off() -> Iterator[None]:
    """Whichever thread catches Ctrl-C, Python raises it in the main one, and so despite that one's mask."""
    handler, heard = signal.getsignal(signal.SIGINT), threading.Event()
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: heard.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if heard.is_set():
            signal.raise_signal(signal.SIGINT)


def _await_feeders(earlier: Sequence[threading.Thread]) -> None:
    """The thread that fed a closed executor holds two of its locks, and Loky does not wait for it to end."""
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread" and thread not in earlier:
            thread.join(_LISTEN_SECONDS)


class _Worker:
    def __init__(self) -> None:
        self._line, self._far_end = Pipe()
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(self._far_end,), env=_ENVIRONMENT
        )

    def submit(self, job: Job) -> "Future[Result]":
        future: Future[Result] = Future()
        try:
            with _ctrl_c_held_back():
                future = self._executor.submit(execute, job)
        except loky.BrokenProcessPool as death:  # between two jobs
            future.set_exception(death)
        return future

    def pass_on_announcements(self) -> None:
        while not self._line.closed and self._line.poll():
            progress.announce(self._line.recv())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, cause: type[BaseException] | None, *_: object) -> None:
        self.close(at_once=cause is KeyboardInterrupt)

    def close(self, at_once: bool = False) -> None:
        """A process that is still starting cannot hear the line close, so `at_once` kills it."""
        if not self._line.closed:
            self._line.close()
            self._far_end.close()
            self._executor.shutdown(kill_workers=at_once)
            # Both free their locks now, or the quick exit after Ctrl-C would warn of them.
            del self._executor
            active_children()


def _cause(death: BaseException) -> str:
    """The system ends a process that runs out of memory by SIGKILL."""
    ending = re.search(r"exit codes of the workers are \{(.+?)\}", str(death))
    if ending is None:
        return f"Its process failed: {death}"
    if "SIGKILL" in ending[1]:
        return "Its process died: it was killed, perhaps for lack of memory. Try a smaller scenario."
    return f"Its process died with {ending[1]}. Run with one job to see why."


def _side_by_side(jobs: Sequence[Job], count: int, deaths: list[tuple[Job, str]]) -> Finished:
    """A job whose process dies is added to `deaths`, with the cause."""
    waiting, idle = deque(jobs), list[_Worker]()
    running: dict[Future[Result], tuple[Job, _Worker]] = {}
    with ExitStack() as workers:
        workers.callback(_await_feeders, threading.enumerate())
        while waiting or running:
            while waiting and len(running) < count:
                with _interrupt_put_off():  # so that no worker is left half started
                    worker = idle.pop() if idle else workers.enter_context(_Worker())
                    job = waiting.popleft()
                    running[worker.submit(job)] = job, worker
            done, _ = wait(running, _LISTEN_SECONDS, FIRST_COMPLETED)
            for _, worker in running.values():
                worker.pass_on_announcements()
            for future in done:
                job, worker = running.pop(future)
                if death := future.exception():
                    deaths.append((job, _cause(death)))
                    worker.close()
                else:
                    idle.append(worker)
                    yield job, future.result()


def in_processes(jobs: Sequence[Job], count: int) -> Finished:
    """A job whose process dies is tried once more, alone, as its neighbours may have taken the memory."""
    suspects: list[tuple[Job, str]] = []
    yield from _side_by_side(jobs, count, suspects)
    fatal: list[tuple[Job, str]] = []
    yield from _side_by_side([job for job, _ in suspects], 1, fatal)
    for job, cause in fatal:
        yield job, transient_failure(cause)
