"""Find the complete JSON objects in a file that may have been edited, joined or cut short."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

BLANK = " \t\r\n\0\ufeff"
_REST_OF_LINE = re.compile(r"[ \t]*(\r|\n|$)")
_COMMENT = re.compile(r"(?<![^\r\n])[ \t\ufeff]*(#|//)[^\r\n]*")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


class JsonObject(NamedTuple):
    """An object, its offset in the text, and whether nothing else stands on its lines."""

    value: dict[str, object]
    start: int
    alone: bool


def encoding_of(start: bytes) -> str:
    """Return the encoding that a byte-order mark declares, and UTF-8 without one."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")


def without_comments(text: str) -> str:
    """Empty the lines that begin with # or //."""
    return _COMMENT.sub("", text) if "#" in text or "//" in text else text


def objects(text: str) -> Iterator[JsonObject]:
    """Yield each complete object, including those nested in an object that is cut short."""
    decoder, end = json.JSONDecoder(), 0
    while (start := text.find("{", end)) >= 0:
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            end = start + 1
        else:
            first = not start or text[start - 1] in "\r\n"
            yield JsonObject(value, start, first and bool(_REST_OF_LINE.match(text, end)))
