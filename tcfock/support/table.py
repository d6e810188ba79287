"""Short tables, as text and for notebooks."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 20


class Table(NamedTuple):
    """A table of texts, under a title of one or more lines."""

    title: Sequence[str]
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def _shown(self) -> list[Sequence[str]]:
        if len(self.rows) <= _MOST_ROWS:
            return list(self.rows)
        return [
            *self.rows[: _MOST_ROWS // 2],
            ["..."] * len(self.header),
            *self.rows[-_MOST_ROWS // 2 :],
        ]

    def text(self) -> str:
        """Return the table as plain text, with aligned columns."""
        rows = [self.header, *self._shown()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        return "\n".join([*self.title, *lines])

    def html(self) -> str:
        """Return the table as HTML."""

        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self._shown())
        caption = "<br>".join(map(escape, self.title))
        head = row(self.header, "th")
        return f"<p>{caption}</p><table><thead>{head}</thead><tbody>{body}</tbody></table>"
