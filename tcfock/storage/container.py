"""The HDF5 container of results and checkpoints: one JSON text, and named arrays."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcfock.errors import FileFormatError
from tcfock.storage import atomic

VERSION = 1
_FORMAT = "tcfock"


def write(
    path: atomic.PathLike, kind: str, description: object, arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write a file of this `kind`, atomically."""
    import h5py

    # HDF5 recovers badly from a failed write, so it only ever writes to memory.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"], file.attrs["kind"] = np.bytes_(_FORMAT), np.bytes_(kind)
        file.attrs["format_version"] = VERSION
        text = np.array([json.dumps(description, indent=1).encode()])
        for name, array in {"description": text, **arrays}.items():
            file.create_dataset(name, data=array, fletcher32=True)
    atomic.write(path, image.getbuffer())


def _arrays(group: Any, prefix: str, depth: int = 2) -> Iterator[tuple[str, NDArray[Any]]]:
    """Read only what lies in the file itself, through no filter but the checksum."""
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


@contextmanager
def read(path: atomic.PathLike, *kinds: str) -> Iterator[tuple[str, Any, dict[str, NDArray[Any]]]]:
    """Give a file's kind, description and arrays. A failure to make sense of them is the file's."""
    import h5py

    source = atomic.as_path(path)
    with source.open("rb") as stream:
        start = stream.read(8)
    foreign = f"{source} is not a tcfock file. Check the name; nothing was changed."
    if not start or not b"\x89HDF\r\n\x1a\n".startswith(start):
        raise FileFormatError(foreign if start else f"{source} is empty. Restore or remove it.")
    try:
        with h5py.File(source, "r", locking=False) as file:
            if np.asarray(file.attrs.get("format", "")).astype(str).tolist() != _FORMAT:
                raise FileFormatError(foreign)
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
        yield kind, json.loads(arrays.pop("description")[0]), arrays
    except FileFormatError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise FileFormatError(
            f"{source} is truncated or damaged ({type(error).__name__}: {error}). "
            "Copy it again from its source, or compute it anew."
        ) from error
