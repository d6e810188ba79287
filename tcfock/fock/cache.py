"""A disk cache of the compiled kernels, which is never out of date and never causes an error.

Numba checks only a function's own source file, although its code also holds the kernels that it
calls and the constants that it reads. Numba does not check for damaged files either. So our kernels
get another reader and writer. Numba still chooses where the files lie.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import numba
from numba.core import caching

if TYPE_CHECKING:
    # Numba's classes have no types.
    _NumbaFiles = Any
    _NumbaCache = Any
else:
    _NumbaFiles, _NumbaCache = caching.IndexDataCacheFile, caching.FunctionCache

_log = logging.getLogger("tcfock")


@functools.cache
def _stamp(folder: Path) -> str:
    """Hash the sources in a kernel's folder and in this one, as they are on import."""
    digest = hashlib.sha256()
    for home in sorted({folder, Path(__file__).parent}):
        sources = sorted(home.rglob("*.py"))
        if not sources:
            raise FileNotFoundError(f"{home} holds no sources")
        for source in sources:
            digest.update(source.name.encode() + hashlib.sha256(source.read_bytes()).digest())
    return digest.hexdigest()[:16]


@functools.cache
def _remove_stale(folder: Path, stamp: str) -> None:
    """Delete the code that was compiled from other versions of the sources."""
    for path in folder.glob("*.nb[ic]*"):
        if stamp not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(numba.__version__.encode() + payload).digest()


@final
class _Files(_NumbaFiles):  # type: ignore[misc]
    """One kernel's index, and its code for each signature and CPU. Damaged files are ignored."""

    def __init__(self, folder: str, name: str, stamp: str) -> None:
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
        super().__init__(folder, f"{name}-{stamp}.{python}", stamp)

    def _read(self, path: str) -> Any:
        # LLVM would run damaged code, or abort on it.
        with contextlib.suppress(OSError):
            content, size = Path(path).read_bytes(), hashlib.sha256().digest_size
            if content[:size] == _checksum(content[size:]):
                return pickle.loads(content[size:])
        return None

    def _write(self, path: str, item: object) -> None:
        payload = self._dump(item)
        with self._open_for_write(path) as file:
            file.write(_checksum(payload) + payload)

    def _load_index(self) -> Any:
        return self._read(self._index_path) or {}

    def _save_index(self, overloads: object) -> None:
        self._write(self._index_path, overloads)

    def _load_data(self, name: str) -> Any:
        return self._read(self._data_path(name))

    def _save_data(self, name: str, data: object) -> None:
        self._write(self._data_path(name), data)

    def load(self, key: object) -> Any:
        # Processes that save at once may pick one file for different keys, so it holds its key.
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def save(self, key: object, data: object) -> None:
        _remove_stale(Path(self._cache_path), self._source_stamp)
        super().save(key, (key, data))


@final
class _Cache(_NumbaCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        source = Path(inspect.getfile(function))
        name = f"{source.stem}.{function.__name__}"
        self._cache_file = _Files(self.cache_path, name, _stamp(source.parent))

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _log.info("Compiled code could not be saved in %s: %s", self.cache_path, error)


def keep_on_disk(dispatcher: Any) -> None:
    """Give a compiled function this cache, unless no folder is writable or it has no source."""
    with contextlib.suppress(RuntimeError, OSError):
        # Numba has no public way to set a cache.
        dispatcher._cache = _Cache(dispatcher.py_func)  # noqa: SLF001
