"""The file of a sweep: a header, then one line of JSON for each solved point.

Nothing in it is ever removed or rewritten. An unfinished line may be that of a sweep that was
killed or of one that is still writing, so it is skipped and left where it is.
"""

from __future__ import annotations

import json
import math
import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, final

import numpy as np

from tcfock.convergence.observing import Observed
from tcfock.errors import FileFormatError
from tcfock.results import Value, as_value
from tcfock.storage import atomic
from tcfock.sweeps._identity import Identity
from tcfock.sweeps._lines import BLANK, encoding_of, objects, without_comments
from tcfock.sweeps._point import Outcome, StateSummary

_FORMAT = "tcfock-sweep"
VERSION = 1
_HEADER = json.dumps({"format": _FORMAT, "version": VERSION})
_TO_JSON = 'to_json(path, orient="records", lines=True, double_precision=15)'
_START = 1 << 16
"""The header must lie within this many bytes, so that no more is read of any other kind of file."""


def _appending(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_APPEND)


def _for_json(value: object) -> object:
    """Return a value as it is if strict JSON can hold it, and otherwise, as for NaN, its text."""
    plain = isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    return value if plain else str(value)


def _as_texts(values: Mapping[str, Value]) -> dict[str, object]:
    """Write numbers as text, since strict JSON has no complex or infinite ones."""
    return {name: np.asarray(value).astype(str).tolist() for name, value in values.items()}


def _from_texts(texts: Mapping[str, Any]) -> dict[str, Value]:
    return {
        name: as_value(np.array(text, str).astype(complex if "j" in str(text) else float))
        for name, text in dict(texts).items()
    }


def _parse(record: Mapping[str, Any]) -> tuple[Identity, Outcome]:
    samples = np.array(record["samples"], float).reshape(-1, 4).tolist()
    levels = tuple(
        StateSummary(
            float(level["energy"]),
            float(level["error"]),
            float(level["residual"]),
            str(level["symmetry"]),
            int(level["dimension"]),
        )
        for level in record["levels"]
    )
    warnings = tuple(map(str, record["warnings"]))
    observed = tuple(Observed(*map(_from_texts, both)) for both in record.get("observed") or ())
    cost = int(record["products"]), float(record["seconds"])
    outcome = Outcome(levels, *cost, warnings, observed=observed)
    return Identity(str(record["key"]), samples), outcome


def _is_rounded(record: Mapping[str, Any]) -> bool:
    """Return whether pandas, which gives a record the header's columns too, has dropped digits."""
    numbers = [record["seconds"], *np.ravel(record["samples"]).tolist()]
    return "format" in record and all(round(float(one), 14) == float(one) for one in numbers)


@final
class Journal:
    """An open sweep file.

    Attributes:
        write_error: The message of a failed write, after which no more points are added.
        rounded: A message, if a point could not be recalled because its numbers were rounded.

    Raises:
        FileFormatError: If the file is of another kind, newer or damaged. It is left as it was.
    """

    def __init__(self, path: atomic.PathLike) -> None:
        self._path = atomic.as_path(path)
        self._known: dict[str, list[tuple[Identity, Outcome]]] = defaultdict(list)
        self._rounded_keys: set[str] = set()
        self.write_error, self.rounded, self._writable = "", "", False
        if not os.path.isfile(self._path):
            atomic.writable(self._path).touch()
        with self._path.open("rb") as file:
            start = file.read(_START)
            self._encoding = encoding_of(start)
            opening = start.decode(self._encoding, "replace").lstrip(BLANK)
            if len(start) < _START and _HEADER.startswith(opening):
                # It is new. If two sweeps find that at once, it gets two headers and loses nothing.
                if rest := _HEADER.removeprefix(opening):
                    self.require_writable()
                    self._append(rest + "\n", on_a_new_line=False)
                return
            first = next(objects(without_comments(opening).lstrip(BLANK)), None)
            self._check({} if first is None or first.start else first.value, opening)
            self._read(without_comments((start + file.read()).decode(self._encoding, "replace")))

    def _read(self, text: str) -> None:
        for record, start, alone in objects(text):
            if record.get("format") == _FORMAT:
                self._check(record)
                continue
            try:
                identity, outcome = _parse(record)
            except (ValueError, KeyError, TypeError, OverflowError) as error:
                if not alone:  # it is a fragment of an unfinished line
                    continue
                number = len(text[: start + 1].splitlines())
                raise FileFormatError(
                    f"Line {number} of {self._path} is damaged ({error!r}). Delete that line, and "
                    "its point is solved again."
                ) from None
            if _is_rounded(record):
                self._rounded_keys.add(identity.key)
            else:
                self._known[identity.key].append((identity, outcome))

    def _check(self, header: Mapping[str, object], opening: str = "") -> None:
        version = header.get("version") if header.get("format") == _FORMAT else None
        if not isinstance(version, int | float):  # pandas writes 1.0
            if _FORMAT in opening or '"samples"' in opening:
                raise FileFormatError(
                    f"{self._path} seems to be the file of a sweep that has been rearranged. It "
                    f"must begin with the line {_HEADER}, after any comments that start with #, "
                    f"and have a line for each point. From pandas, write it by {_TO_JSON}."
                )
            raise FileFormatError(
                f"{self._path} is not the file of a sweep, which begins with {_HEADER}. It is left "
                "as it is; give another path."
            )
        if version > VERSION:
            raise FileFormatError(
                f"{self._path} has format version {version}, and this release reads up "
                f"to {VERSION}; upgrade tcfock or give another path."
            )

    def _append(self, text: str, on_a_new_line: bool = True) -> None:
        """Add to the end in one write, so that the lines of two sweeps do not mix."""
        content, newline = text.encode(self._encoding), "\n".encode(self._encoding)
        # Not mode "a": a file that has been deleted must not come back without its header.
        with open(self._path, "r+b", buffering=0, opener=_appending) as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - len(newline)))
            if on_a_new_line and file.read(len(newline)) != newline:
                content = bytes(-size % len(newline)) + newline + content
            atomic.write_all(file, content)
            os.fsync(file.fileno())

    def require_writable(self) -> None:
        """Refuse a read-only file, before time is spent on a point that it could not take."""
        if not self._writable:
            atomic.refuse_read_only(self._path)
            self._writable = True

    def recall(self, identity: Identity) -> Outcome | None:
        """Return the saved outcome of this problem, if the file has one."""
        saved = self._known[identity.key]
        found = next((outcome for other, outcome in saved if identity.matches(other)), None)
        if found is None and identity.key in self._rounded_keys:
            self.rounded = (
                f"Points in {self._path} were solved again, because their numbers had been "
                f"rounded. From pandas, keep the digits by {_TO_JSON}."
            )
        return found

    def keep(self, identity: Identity, point: Mapping[str, object], outcome: Outcome) -> None:
        """Append a solved point. If the disk is full, the sweep goes on without the file."""
        if self.write_error:
            return
        record = {
            "parameters": {name: _for_json(value) for name, value in point.items()},
            "levels": [
                {name: _for_json(value) for name, value in level._asdict().items()}
                for level in outcome.levels
            ],
            "products": outcome.products,
            "seconds": outcome.seconds,
            "warnings": outcome.warnings,
            **identity._asdict(),
        }
        if any(one.values for one in outcome.observed):
            record["observed"] = [[*map(_as_texts, both)] for both in outcome.observed]
        try:
            self._append(json.dumps(record, allow_nan=False) + "\n")
        except OSError as error:
            self.write_error = f"{self._path} lacks some points, as writing to it failed: {error}."
