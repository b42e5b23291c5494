"""The ranks of an MPI communicator, as the processes that share a scan."""

import os
import pickle
import socket
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from ._arrays import Array

Result = TypeVar("Result")


def is_one_of_many() -> bool:
    """Whether this process has started MPI, and has company."""
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1)


class Ranks:
    """For one solve."""

    def __init__(self, comm: Any) -> None:
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not isinstance(comm, mpi.Intracomm):
            raise TypeError("`comm` must be a communicator of mpi4py, such as MPI.COMM_WORLD")
        if mpi.Query_thread() < mpi.THREAD_SERIALIZED:
            raise ValueError("`comm` is called from the solver's threads, so MPI needs the thread level `serialized`")
        self.comm = comm
        self.in_place = mpi.IN_PLACE
        self.rank: int = comm.rank
        self.count: int = comm.size
        self.has_begun = False
        # What a rank raised before the solve began, after which none may wait for another.
        self.refusal: BaseException | None = None

    def own_cores(self) -> int:
        """Its share of the cores that it may run on."""
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
        host = socket.gethostname()
        everyone = self.comm.allgather((host, cores))
        return max(1, len(cores) // sum(1 for other, theirs in everyone if other == host and theirs & cores))

    def sum(self, values: Array) -> None:
        if not self.has_begun:
            self.has_begun = True
            self.refusal = self.first_error(None)
        if self.refusal is not None:
            raise self.refusal
        self.comm.Allreduce(self.in_place, values)

    def together(self, work: Callable[[], Result]) -> Result:
        """Does the `work`, and raises on every rank what any has raised in it."""
        own = None
        try:
            result = work()
        except BaseException as error:
            own = error
        first = self.refusal or self.first_error(own)
        if first is not None:
            raise first
        return result

    def first_error(self, own: BaseException | None) -> BaseException | None:
        errors = self.comm.allgather(own and portable(own))
        failed = [rank for rank, error in enumerate(errors) if error is not None]
        if not failed:
            return None
        # The native module tells the others of a failure in its own words. The cause comes before such an echo.
        rank = min(failed, key=lambda rank: is_echo(errors[rank]))
        first: BaseException = own if own and rank == self.rank else errors[rank]
        first.add_note(f"It was raised on rank {rank}.")
        return first


def is_echo(error: BaseException) -> bool:
    return type(error) is ValueError and str(error).startswith("process ")


def portable(error: BaseException) -> BaseException:
    """The error itself, if another process could rebuild it."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
