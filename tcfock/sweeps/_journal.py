"""The file of a sweep: a header, then one line of JSON for each solved point.

Lines are only ever appended, so a kill can do no worse than leave the last one unfinished.
"""

from __future__ import annotations

import json
import math
import os
from collections import defaultdict
from collections.abc import Mapping
from typing import final

import numpy as np

from tcfock.errors import FileFormatError
from tcfock.storage import atomic
from tcfock.sweeps._identity import Identity
from tcfock.sweeps._point import Level, Outcome

_FORMAT = "tcfock-sweep"
VERSION = 1


def _line(record: Mapping[str, object]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _readable(value: object) -> object:
    """Return what strict JSON takes, and the text of anything else, such as NaN."""
    plain = isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    return value if plain else str(value)


def _parse(line: bytes) -> tuple[Identity, Outcome]:
    record = json.loads(line)
    samples = np.array(record["samples"], float).reshape(-1, 4).tolist()
    levels = tuple(
        Level(
            float(level["energy"]),
            float(level["error"]),
            float(level["residual"]),
            str(level["symmetry"]),
            int(level["dimension"]),
        )
        for level in record["levels"]
    )
    warnings = tuple(map(str, record["warnings"]))
    outcome = Outcome(levels, int(record["products"]), float(record["seconds"]), warnings)
    return Identity(str(record["key"]), samples), outcome


@final
class Journal:
    """An open sweep file.

    Attributes:
        trouble: Why it no longer takes points; empty while it does.

    Raises:
        FileFormatError: If the file is foreign, newer or damaged. It is left as it was.
    """

    def __init__(self, path: atomic.PathLike) -> None:
        self._path = atomic.writable(path)
        self._known: dict[str, list[tuple[Identity, Outcome]]] = defaultdict(list)
        self.trouble = ""
        if not self._path.exists() or not self._path.stat().st_size:
            atomic.write(self._path, _line({"format": _FORMAT, "version": VERSION}))
        with self._path.open("rb") as file:
            header = file.readline(4096)
            self._check(header)
            *lines, unfinished = file.read().split(b"\n")
            size = file.tell()
        for number, line in enumerate(lines, start=2):
            try:
                identity, outcome = _parse(line)
            except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
                raise FileFormatError(
                    f"Line {number} of {self._path} is damaged ({error!r}). Delete that line, and "
                    "its point is solved again."
                ) from None
            self._known[identity.key].append((identity, outcome))
        if unfinished:
            os.truncate(self._path, size - len(unfinished))

    def _check(self, line: bytes) -> None:
        try:
            header = json.loads(line) if line.endswith(b"\n") else None
        except (ValueError, RecursionError):
            header = None
        ours = isinstance(header, dict) and header.get("format") == _FORMAT
        version = header.get("version") if ours and header else None
        if not isinstance(version, int):
            raise FileFormatError(
                f"{self._path} is not the file of a sweep, and is left as it is; give another path."
            )
        if version > VERSION:
            raise FileFormatError(
                f"{self._path} has format version {version}, and this release reads up "
                f"to {VERSION}; upgrade tcfock or give another path."
            )

    def recall(self, identity: Identity) -> Outcome | None:
        """Return the numbers of this problem, if the file has them."""
        return next((got for who, got in self._known[identity.key] if identity.matches(who)), None)

    def keep(self, identity: Identity, point: Mapping[str, object], outcome: Outcome) -> None:
        """Append a solved point. A full disk stops the writing, and not the sweep."""
        if self.trouble:
            return
        record = {
            "parameters": {name: _readable(value) for name, value in point.items()},
            "levels": [
                {name: _readable(value) for name, value in level._asdict().items()}
                for level in outcome.levels
            ],
            "products": outcome.products,
            "seconds": outcome.seconds,
            "warnings": outcome.warnings,
            **identity._asdict(),
        }
        try:
            # Without O_CREAT: a file that has been deleted must not come back without its header.
            with open(os.open(self._path, os.O_WRONLY | os.O_APPEND), "ab") as file:
                file.write(_line(record))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            self.trouble = f"{self._path} lacks some points, as writing to it failed: {error}."
