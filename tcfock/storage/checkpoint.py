"""Checkpoints: the vectors of the solves so far, finished or not.

Nothing in one is taken on trust. A finished solve is accepted again only if its residuals are
small.
"""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self, SupportsFloat, final

import numpy as np
from numpy.typing import NDArray

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError, TcfockWarning
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.operator import Operator
from tcfock.runtime import notices
from tcfock.runtime.ranks import Ranks
from tcfock.storage import atomic, container
from tcfock.storage.records import describe
from tcfock.support import checks

_log = logging.getLogger("tcfock")


class Saved(NamedTuple):
    """Vectors as rows, and their eigenvalues if the solve finished, and the operator's mark."""

    vectors: Array
    values: Array | None
    marks: FloatArray


@final
class Checkpoint:
    """A context in which work is saved to `path`, if that is not None, every so many `seconds`."""

    def __init__(
        self, path: atomic.PathLike | None, seconds: SupportsFloat, H: Hamiltonian, ranks: Ranks
    ) -> None:
        self._seconds = checks.real(seconds, "checkpoint_seconds")
        self._path = None if path is None else atomic.writable(path)
        self._ranks, self._written, self._changed = ranks, time.monotonic(), False
        self._entries: dict[str, Saved] = {}
        if self._path is None:
            return
        self._problem = json.loads(json.dumps(describe(H)))
        if all(ranks.collect(self._path.exists())) and self._path.stat().st_size:
            with container.read(self._path, "checkpoint") as (_, description, arrays):
                problem = description["hamiltonian"]
                for n, key in enumerate(description["keys"]):
                    self._entries[key] = Saved(
                        arrays[f"vectors/{n}"], arrays.get(f"values/{n}"), arrays[f"marks/{n}"]
                    )
            if not _same(problem, self._problem):
                raise InputError(
                    f"The checkpoint {self._path} belongs to another problem, {problem['text']}. "
                    "Give this one a file of its own, or remove that file."
                )
            _log.info("Resuming from %s, which holds %d solves", self._path, len(self._entries))
            ranks.collect(None)  # nobody writes until all have read

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._write()

    @property
    def active(self) -> bool:
        """Whether there is a file to save to."""
        return self._path is not None

    def recall(self, key: str, operator: Operator) -> Saved | None:
        """Return what was kept under this key, unless it was for another matrix.

        A description cannot see into a function. And a small residual does not do instead, since an
        eigenvector of the old matrix may be an excited one of the new.
        """
        return self._matching(key, lambda: operator.low_block.fingerprint())

    def _matching(self, key: str, mark: Callable[[], FloatArray]) -> Saved | None:
        saved = self._entries.get(key)
        if saved is None or np.allclose(saved.marks, mark(), rtol=1e-11, atol=0):
            return saved
        _log.info("The checkpoint's solve of %s was for another matrix", key)
        return None

    def noted(self, key: str, mark: Callable[[], FloatArray]) -> NDArray[Any] | None:
        """Return what `note` was given under this key, with the same mark."""
        saved = self._matching(key, mark)
        return None if saved is None else saved.vectors

    def note(
        self,
        key: str,
        mark: Callable[[], FloatArray],
        array: NDArray[Any],
        values: Array | None = None,
    ) -> None:
        """Note an array, and save all if that is due."""
        if self._path is not None:
            self._entries[key], self._changed = Saved(array, values, mark()), True
            if self.due():
                self._write()

    def due(self) -> bool:
        """Tell whether it is time to save. Every rank must ask."""
        if self._path is None:
            return False
        return self._ranks.collect(time.monotonic() - self._written >= self._seconds)[0]

    def keep(
        self, key: str, operator: Operator, vectors: Array, values: Array | None = None
    ) -> None:
        """Note a solve's state, and save all of them if that is due."""
        self.note(key, lambda: operator.low_block.fingerprint(), vectors, values)

    def _write(self) -> None:
        if self._path is not None and self._changed and self._ranks.rank == 0:
            arrays = {
                f"{name}/{n}": array
                for n, saved in enumerate(self._entries.values())
                for name, array in saved._asdict().items()
                if array is not None
            }
            description = {"hamiltonian": self._problem, "keys": list(self._entries)}
            try:
                container.write(self._path, "checkpoint", description, arrays)
            except (OSError, InputError) as error:
                message = (
                    f"The checkpoint could not be written ({error}); the work goes on without it."
                )
                notices.warn(TcfockWarning(message), stacklevel=2)
        self._written, self._changed = time.monotonic(), False


def _same(old: object, new: object) -> bool:
    """Compare records by their data, and pass over fields that a later release has added."""
    if isinstance(old, dict) and isinstance(new, dict):
        skipped = {"text", "class"} if old.get("name") else {"text"} if old.get("fields") else set()
        return all(key in new and _same(old[key], new[key]) for key in old.keys() - skipped)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    return old == new
