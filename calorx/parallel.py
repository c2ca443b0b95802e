"""Keeps ranks together: an error on one is raised on all, and a request to stop is met at a safe point."""

import os
import pickle
import signal
import threading
import time
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from calorx.errors import Interrupted, SolveError
from calorx.launch import is_shared, shared

type Comm = MPI.Intracomm

_stop_requests: list[float] = []


def world() -> Comm:
    return MPI.COMM_WORLD


def all_ranks_leave(comm: Comm, error: BaseException | None) -> bool:
    """Whether it is safe to tidy up together. A rank that fails alone must not wait for the others."""
    return error is None or comm.size == 1 or is_shared(error)


def broadcast(comm: Comm, value: Any) -> Any:
    """Rank 0's value, of any size."""
    return value if comm.size == 1 else pkl5.Intracomm(comm).bcast(value)


@contextmanager
def together(comm: Comm, *, may_stop: bool = True) -> Iterator[None]:
    """Run code that does not communicate. If it fails on any rank, all raise the first failure."""
    failure: BaseException | None = None
    try:
        yield
    except MemoryError:
        failure = SolveError("the machine ran out of memory. Use a coarser mesh, or more ranks on more machines.")
    except Exception as error:
        failure = error
    if failure is None and may_stop and _stop_requests:
        failure = Interrupted("the run was interrupted.")
    if comm.size > 1:
        failed = array("i", [comm.size if failure is None else comm.rank])
        comm.Allreduce(MPI.IN_PLACE, failed, MPI.MIN)
        if (first := failed[0]) < comm.size:
            sent = comm.bcast(_portable(failure) if comm.rank == first else None, first)
            failure = failure if comm.rank == first else sent
    if failure is not None:
        raise shared(failure)


def _portable(error: BaseException | None) -> BaseException | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return SolveError(f"{type(error).__name__}: {error}")


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Ctrl-C or a batch system's SIGTERM stops the run at the next safe point. A second one stops it at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def request_stop(number: int, _frame: object) -> None:
        if _stop_requests and time.monotonic() - _stop_requests[0] > 1:
            os._exit(128 + number)
        _stop_requests.append(time.monotonic())

    previous = {number: signal.signal(number, request_stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        _stop_requests.clear()
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def single_threaded(comm: Comm) -> Iterator[None]:
    """Keep BLAS to one thread where ranks share the cores."""
    if comm.size == 1:
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
