"""Vectors shared among MPI ranks and threads. Without a communicator there is one rank."""

from __future__ import annotations

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Protocol, TypeVar, cast, final

import numpy as np

from tcfock._types import Array, double
from tcfock.errors import InputError
from tcfock.runtime import parallel

if TYPE_CHECKING:
    from mpi4py import MPI

_T = TypeVar("_T")
_CHUNK = 1 << 18
"""The elements in one reduction. MPI allocates a buffer of that size."""
_MOST_ELEMENTS = 2**31 - 1
"""The most elements in one message from all ranks, since counts have 32 bits before MPI 4."""
_BLOCK = 1 << 13
"""The elements of each vector that `combine` takes at a time, so that they stay in cache."""
_SAFE_SQUARE = 1e280
"""A sum of squares above this may have overflowed, and one below its inverse underflowed."""
_GRACE = 5.0
"""Seconds that a failing rank waits for the others to fail too, before it aborts the job."""


class Communicator(Protocol):
    """An mpi4py communicator, such as `MPI.COMM_WORLD`."""

    def Get_rank(self) -> int: ...

    def Get_size(self) -> int: ...


def is_portable(item: object) -> bool:
    """Return whether an object survives pickling, and so can be sent to another rank."""
    buffers: list[pickle.PickleBuffer] = []  # arrays are not copied
    try:
        pickle.loads(pickle.dumps(item, 5, buffer_callback=buffers.append), buffers=buffers)
    except Exception:
        return False
    return True


def _portable_error(error: Exception) -> Exception:
    """Return an error as it is if it can be sent, or else its message in the nearest class."""
    if is_portable(error):
        return error
    for kind in type(error).__mro__:
        with suppress(Exception):
            if issubclass(kind, Exception) and is_portable(plain := kind(str(error))):
                return plain
    return Exception(type(error).__name__)


@final
class Ranks:
    """The processes that share a vector, each holding one slice of it.

    Attributes:
        size: How many ranks there are.
        rank: Which of them this is.
        threads: How many threads each rank uses.
        neighbours: How many ranks share this machine's memory.
    """

    def __init__(self, comm: Communicator | None = None) -> None:
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise InputError(f"comm must be an mpi4py communicator like MPI.COMM_WORLD: {comm!r}.")
        self.size = 1 if comm is None else comm.Get_size()
        self.rank = 0 if comm is None else comm.Get_rank()
        self._comm = cast("MPI.Intracomm", comm)
        self.neighbours = sharers = 1
        if self.size > 1:
            from mpi4py import MPI

            here, cores = MPI.Get_processor_name(), parallel.cores()
            near = [theirs for name, theirs in self.collect((here, cores)) if name == here]
            self.neighbours, sharers = len(near), sum(bool(theirs & cores) for theirs in near)
        self.threads = min(self.collect(parallel.thread_count(sharers)))

    def alone(self) -> Ranks:
        """Return a `Ranks` that consists of this rank only, with the same threads."""
        with parallel.using(self.threads):
            return Ranks()

    def slice_of(self, dimension: int) -> slice:
        """Return this rank's part of a vector."""
        return parallel.share(dimension, self.rank, self.size)

    def collect(self, item: _T) -> list[_T]:
        """Return every rank's small `item`. Before MPI 4, all together must stay below 2 GiB."""
        return [item] if self.size == 1 else self._comm.allgather(item)

    def exchange(self, items: list[_T]) -> list[_T]:
        """Send `items[n]`, of any size, to rank n, and return what each rank has sent here."""
        if self.size == 1:
            return items
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self._comm).alltoall(items)

    def agree(self, decide: Callable[[], _T]) -> _T:
        """Run `decide` on the first rank alone, and give every rank its answer or its error.

        CPUs round differently, so ranks that each chose an eigenvector's sign, a number of points
        or a branch could disagree. `decide` must not communicate.
        """
        if self.size == 1:
            return decide()
        from mpi4py.util import pkl5

        channel = pkl5.Intracomm(self._comm)
        if self.rank:
            received, failure = channel.bcast(None)
            if failure is not None:
                raise failure
            return cast(_T, pickle.loads(received[0], buffers=received[1]))
        buffers: list[pickle.PickleBuffer] = []
        try:
            answer = decide()
            # Pickled here, so that the others hear of it if that fails.
            packed = pickle.dumps(answer, 5, buffer_callback=buffers.append)
        except Exception as error:
            channel.bcast((None, _portable_error(error)))
            raise
        channel.bcast(((packed, buffers), None))
        return answer

    def each_passes(self, check: Callable[[], object]) -> None:
        """Run a `check` on every rank, and raise on all of them if it fails on any."""
        try:
            check()
        except Exception as error:
            self.collect(_portable_error(error) if self.size > 1 else None)
            raise
        for failure in self.collect(cast(Exception | None, None)):
            if failure is not None:
                raise failure

    def sum(self, array: Array) -> Array:
        """Replace a contiguous array by its sum over the ranks, and return it."""
        if self.size > 1:
            from mpi4py import MPI

            flat = np.ascontiguousarray(array).reshape(-1)
            for start in range(0, flat.size, _CHUNK):
                self._comm.Allreduce(MPI.IN_PLACE, flat[start : start + _CHUNK])
            if not array.flags.c_contiguous:
                array[...] = flat.reshape(array.shape)
        return array

    def gather(self, part: Array, dimension: int) -> Array:
        """Return the whole vector of which each rank gives its `part`."""
        if self.size == 1:
            return part
        whole = np.empty(dimension, part.dtype)
        if dimension > _MOST_ELEMENTS:
            for place, piece in self.pieces(part, dimension):
                whole[place] = piece
            return whole
        counts = np.diff([dimension * rank // self.size for rank in range(self.size + 1)])
        self._comm.Allgatherv(np.ascontiguousarray(part), (whole, counts.tolist()))
        return whole

    def _rounds(self, dimension: int) -> Iterator[tuple[slice, list[slice]]]:
        """Yield a piece of this rank's slice, and where each rank's piece lies in the whole."""
        slices = [parallel.share(dimension, rank, self.size) for rank in range(self.size)]
        step = min(_CHUNK, _MOST_ELEMENTS // self.size)
        for start in range(0, dimension // self.size + 1, step):
            ends = (start, start + step)
            pieces = [slice(*(min(one.start + end, one.stop) for end in ends)) for one in slices]
            yield slice(*ends), pieces

    def pieces(self, part: Array, dimension: int) -> Iterator[tuple[slice, Array]]:
        """Yield the whole vector, of which each rank gives its `part`, one piece after another."""
        if self.size == 1:
            yield slice(0, dimension), part
            return
        for mine, places in self._rounds(dimension):
            counts = [place.stop - place.start for place in places]
            received = np.empty(sum(counts), part.dtype)
            self._comm.Allgatherv(np.ascontiguousarray(part[mine]), (received, counts))
            yield from zip(places, np.split(received, np.cumsum(counts[:-1])), strict=True)

    def sum_to_slices(self, piece: Callable[[slice], Array], dimension: int) -> Array:
        """Return this rank's slice of a sum over all ranks, to which it adds `piece(slice)`."""
        if self.size == 1:
            return piece(slice(0, dimension))
        own = self.slice_of(dimension)
        total = np.empty(own.stop - own.start, piece(slice(0, 0)).dtype)
        for mine, places in self._rounds(dimension):
            counts = [place.stop - place.start for place in places]
            self._comm.Reduce_scatter(np.concatenate(list(map(piece, places))), total[mine], counts)
        return total

    def inner(self, rows: Array, vector: Array) -> Array:
        """Return the inner products ⟨row|vector⟩ with each of `rows`."""

        def work(part: slice) -> Array:
            return double((rows[:, part] @ vector[part].conj()).conj())

        if len(vector) <= _BLOCK:  # Slicing a short vector takes longer than multiplying it.
            return self.sum(work(slice(None)))
        parts = parallel.in_slices(work, len(vector), self.threads)
        return self.sum(np.asarray(sum(parts[1:], parts[0])))

    def norm(self, vector: Array) -> float:
        """Return the Euclidean norm."""
        with np.errstate(over="ignore", invalid="ignore"):
            square = self.inner(vector[None], vector)[0].real
        if 1 / _SAFE_SQUARE < square < _SAFE_SQUARE:
            return float(np.sqrt(square))
        largest = float(np.max(self.collect(np.abs(vector).max(initial=0.0))))
        if not 0 < largest < np.inf:
            return largest
        scaled = double(vector / largest)
        return largest * float(np.sqrt(self.inner(scaled[None], scaled)[0].real))

    def copy(self, source: Array, target: Array) -> None:
        """Copy a vector."""
        parallel.in_slices(
            lambda part: np.copyto(target[part], source[part]), len(source), self.threads, 200_000
        )

    def combine(self, *terms: tuple[Array, Array], out: Array | None = None) -> Array:
        """Return the sum of `weights @ rows` over the terms; `out` may be among the rows."""
        size = terms[0][1].shape[1]
        if out is None and len(terms) == 1 and size <= _BLOCK:
            return double(terms[0][0] @ terms[0][1])
        if out is None:
            dtype = np.result_type(*(array for term in terms for array in term))
            out = np.empty((*terms[0][0].shape[:-1], size), dtype)
        target = out

        def work(part: slice) -> None:
            step = _BLOCK if target.ndim > 1 else 8 * _BLOCK
            for start in range(part.start, part.stop, step):
                block = slice(start, min(start + step, part.stop))
                total = terms[0][0] @ terms[0][1][:, block]
                for weights, rows in terms[1:]:
                    total += weights @ rows[:, block]
                target[..., block] = total

        parallel.in_slices(work, size, self.threads)
        return out

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Let an error through if every rank raises one; if only some do, abort the job."""
        if self.size == 1:
            yield
            return
        channel = self._comm.Dup()
        try:
            yield
        except BaseException:
            everyone, deadline = channel.Ibarrier(), time.monotonic() + _GRACE
            while not everyone.Test():
                if time.monotonic() > deadline:
                    with suppress(Exception):  # the job must be aborted even without a stderr
                        text = f"tcfock failed on rank {self.rank}:\n{traceback.format_exc()}"
                        print(text, file=sys.stderr, flush=True)
                    time.sleep(0.5)  # lets the launcher pass the message on
                    self._comm.Abort(1)
                time.sleep(0.01)
            raise
        finally:
            channel.Free()
