"""Check paths, and replace a file in one step."""

import contextlib
import os
import re
import secrets
import shutil
import stat
import sys
import zlib
from collections.abc import Iterator
from io import FileIO
from pathlib import Path
from typing import TypeAlias

from tcfock.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
_STEM = 24
"""How many characters of a name its temporary file keeps; each may take 4 of the 255 bytes."""


def as_path(path: PathLike) -> Path:
    """Return the file that `path` names, with `~` and links resolved."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f'The path must be a file name such as "run.h5", not {type(path).__name__}.'
        )
    name = os.fsdecode(path)
    if "\0" in name:
        raise InputError(f"The path {name!r} has a null character; choose another name.")
    # `~run.h5` is a plain name, as in a shell. On Windows, expanduser would take it for a user's.
    if os.name != "nt" or Path(name).parts[:1] == ("~",):
        name = os.path.expanduser(name)
    return Path(os.path.realpath(name))


def refuse_read_only(target: Path) -> None:
    """Refuse a file that is marked read-only, even if root or a rename could replace it."""
    if not target.stat().st_mode & 0o222 or not os.access(target, os.W_OK):
        raise InputError(
            f"{target} is read-only, and is left as it is. Choose another name, or make it "
            "writable (chmod u+w)."
        )


def writable(path: PathLike) -> Path:
    """Return `as_path(path)`, or refuse it now if it cannot or should not be written."""
    target = as_path(path)
    try:
        mode = target.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        raise InputError(
            f"{target} cannot be used ({error.strerror}); choose another name."
        ) from error
    else:
        if not stat.S_ISREG(mode):
            raise InputError(f"{target} is a folder or a device; give the name of a file.")
        refuse_read_only(target)
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist; create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"The folder {target.parent} is not writable; choose another.")
    return target


def _lock(file: FileIO, *, exclusive: bool) -> None:
    """Lock a file until it is closed. An exclusive lock raises `OSError` if there is another."""
    if sys.platform != "win32":  # there, a file that is open cannot be removed in any case
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if exclusive else fcntl.LOCK_SH)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Remove the temporary files that killed processes have left, which nobody has locked."""
    with contextlib.suppress(OSError):
        for name in os.listdir(folder):
            if name.startswith(prefix) and re.fullmatch(r"[0-9a-f]{8}\.part", name[len(prefix) :]):
                with contextlib.suppress(OSError), FileIO(folder / name, "r+") as file:
                    _lock(file, exclusive=True)
                    _close_on_windows(file)
                    (folder / name).unlink()


def _close_on_windows(file: FileIO) -> None:
    """Let a file be renamed or removed. Other systems allow that while it is open and locked."""
    if sys.platform == "win32":
        file.close()


@contextlib.contextmanager
def _draft(target: Path) -> Iterator[tuple[Path, FileIO]]:
    """Yield a new temporary file beside `target`, which is locked while this process needs it."""
    rest = os.fsencode(target.name[_STEM:])
    prefix = f".{target.name[:_STEM]}." + (f"{zlib.crc32(rest):08x}." if rest else "")
    _remove_abandoned(target.parent, prefix)
    while True:
        draft = target.with_name(f"{prefix}{secrets.token_hex(4)}.part")
        try:
            with draft.open("x+b", buffering=0) as file:
                with contextlib.suppress(OSError):  # some file systems have no locks
                    _lock(file, exclusive=False)
                if draft.exists():  # another writer may have removed it before it was locked
                    yield draft, file
                    return
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[FileIO]:
    """Yield an unbuffered temporary file, which replaces `path` if the block ends without error.

    If the process is killed or the disk is full, the old file stays intact. The temporary file of
    a killed process is removed by the next one that writes to `path`.
    """
    target = writable(path)
    with _draft(target) as (draft, file):
        if target.exists():
            shutil.copymode(target, draft)
        yield file
        os.fsync(file.fileno())
        _close_on_windows(file)
        draft.replace(target)
    with contextlib.suppress(OSError):  # not every system can open or flush a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_all(file: FileIO, content: bytes | memoryview) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    rest = memoryview(content).cast("B")
    while rest:
        rest = rest[file.write(rest) :]
