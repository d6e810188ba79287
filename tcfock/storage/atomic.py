"""Replacing a file in one step."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path
from typing import TypeAlias

from tcfock.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return the file that `path` names, with `~` and links resolved."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f'The path must be a file name such as "run.h5", not {type(path).__name__}.'
        )
    return Path(path).expanduser().resolve()


def writable(path: PathLike) -> Path:
    """Return `as_path(path)`, or refuse it now if writing to it is sure to fail."""
    target = as_path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is a folder or a device; give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist; create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"The folder {target.parent} is not writable; choose another.")
    return target


def write(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file so that a kill or a full disk leaves the old one whole."""
    target = writable(path)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # not every system can open or flush a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
