"""The HDF5 container of results and checkpoints: one JSON text, and named arrays."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcfock.errors import FileFormatError
from tcfock.runtime import signals
from tcfock.runtime.floats import lenient_floats
from tcfock.storage import atomic
from tcfock.storage.failsafe import FailSafeFile

VERSION = 3
"""The newest format that can be read. A file is given the oldest format that can hold it."""
_FORMAT = "tcfock"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write(
    path: atomic.PathLike,
    kind: str,
    description: object,
    arrays: Mapping[str, NDArray[Any]],
    version: int = 1,
) -> None:
    """Write a file of this `kind`, atomically, and with no copy of the arrays in memory."""
    import h5py

    text = np.array([json.dumps(description, indent=1).encode()])
    with atomic.replacing(path) as draft, closing(FailSafeFile(draft)) as output:
        with signals.deferred() as deliver, h5py.File(output, "w", libver=("v110", "v110")) as file:
            file.attrs["format"], file.attrs["kind"] = np.bytes_(_FORMAT), np.bytes_(kind)
            file.attrs["format_version"] = version
            for name, array in {"description": text, **arrays}.items():
                dataset = file.create_dataset(name, array.shape, array.dtype, fletcher32=True)
                for chunk in dataset.iter_chunks() if array.size else ():
                    dataset[chunk] = array[chunk]
                    output.check()
                    deliver()
        output.check()


def _arrays(group: Any, prefix: str, depth: int = 2) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield a group's arrays. Links, external data and filters that need a plugin are refused."""
    import h5py

    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link")
        item = group[name]
        if isinstance(item, h5py.Group):
            yield from _arrays(item, f"{prefix}{name}/", depth - 1) if depth else ()
            continue
        plist = item.id.get_create_plist()
        filters = {plist.get_filter(k)[0] for k in range(plist.get_nfilters())}
        built_in = {h5py.h5z.FILTER_FLETCHER32, h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE}
        if item.external or item.is_virtual or filters - built_in:
            raise ValueError(f"{name} is stored elsewhere or needs a filter plugin")
        yield prefix + name, item[()]


def _has_a_writer(start: bytes) -> bool:
    """Read the flag that HDF5 sets in a file's superblock for as long as it is open for writing."""
    if len(start) < 24 or not start.startswith(_SIGNATURE):
        return False
    return start[11 if start[8] >= 2 else 20] in (0b001, 0b011, 0b101)


@contextmanager
def read(path: atomic.PathLike, *kinds: str) -> Iterator[tuple[str, Any, dict[str, NDArray[Any]]]]:
    """Yield a file's kind, description and arrays. An error in the block means it is damaged."""
    import h5py

    source = atomic.as_path(path)
    with source.open("rb") as stream:
        start = stream.read(24)
    foreign = f"{source} is not a tcfock file. Check the name; nothing was changed."
    busy = (
        f"{source} is open for writing in h5py or another program, and cannot be read as it "
        "stands. Close it there and try again. If that program was killed, restore the file."
    )
    if not start or not _SIGNATURE.startswith(start[:8]):
        raise FileFormatError(foreign if start else f"{source} is empty. Restore or remove it.")
    try:
        # Given a name, HDF5 refuses a file that is open elsewhere in another mode or with locks.
        with source.open("rb") as stream, h5py.File(stream, "r") as file:
            if np.asarray(file.attrs.get("format", "")).astype(str).tolist() != _FORMAT:
                raise FileFormatError(busy if _has_a_writer(start) else foreign)
            version = int(file.attrs["format_version"])
            if version > VERSION:
                raise FileFormatError(
                    f"{source} has format version {version}, which is newer than this release's "
                    f"{VERSION}. Upgrade tcfock to read it."
                )
            kind = str(np.asarray(file.attrs["kind"]).astype(str))
            if kind not in kinds:
                raise FileFormatError(
                    f"{source} holds a {kind.replace('extrapolation', 'result')}, not a "
                    f"{kinds[0]}. Results go with save and load, checkpoints with checkpoint=; "
                    "give each its own file."
                )
            arrays = dict(_arrays(file, ""))
        with lenient_floats():
            yield kind, json.loads(arrays.pop("description")[0]), arrays
    except FileFormatError:
        raise
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        OverflowError,
    ) as error:
        if _has_a_writer(start):
            raise FileFormatError(busy) from error
        raise FileFormatError(
            f"{source} is truncated or damaged ({type(error).__name__}: {error}). "
            "Copy it again from its source, or compute it anew."
        ) from error
