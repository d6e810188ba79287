"""A file that hides failed writes from HDF5, which cannot close a file after such a failure."""

import os
from io import FileIO
from typing import final

from tcfock.storage import atomic


@final
class FailSafeFile:
    """Passes writes on to a file until one fails, and from then on keeps them in memory.

    The writer calls `check` often, and once more after closing, to learn of the failure. It
    must defer signals, whose handlers would raise inside these methods.
    """

    def __init__(self, file: FileIO) -> None:
        self._file = file
        self._position = self._size = 0
        self._failure: BaseException | None = None
        self._kept: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise the first error, if there was one."""
        if self._failure is not None:
            raise self._failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, content: bytes | memoryview) -> int:
        start, count = self._position, len(content)
        try:
            if self._failure is None:
                self._file.seek(start)
                atomic.write_all(self._file, content)
        except BaseException as error:
            self._failure = error
        if self._failure is not None:
            self._kept.append((start, bytes(content)))
        self._position, self._size = start + count, max(self._size, start + count)
        return count

    def read(self, count: int) -> bytes:
        start, stop = self._position, self._position + count
        self._file.seek(start)
        content = bytearray(self._file.read(count).ljust(count, b"\0"))
        for place, kept in self._kept:
            low, high = max(start, place), min(stop, place + len(kept))
            if low < high:
                content[low - start : high - start] = kept[low - place : high - place]
        self._position = stop
        return bytes(content)

    def truncate(self, size: int) -> int:
        self._size = size
        try:
            self._file.truncate(size)
        except BaseException as error:
            self._failure = self._failure or error
        return size

    def close(self) -> None:
        """Free what was kept in memory, which the error's traceback would otherwise hold on to."""
        self._kept.clear()

    def flush(self) -> None:
        """Do nothing, since the file has no buffer."""
