"""Redraw the paper's figures and print its claims beside what is measured."""

import argparse
import re
import sys
import time
from pathlib import Path

from benchmarks.paper import claims
from benchmarks.paper.drawing import save
from benchmarks.paper.figures import figures
from benchmarks.paper.measure import Lab

_DOCS = Path(__file__).resolve().parents[2] / "docs"
_TABLE = re.compile(r"(?<=<!-- claims -->\n).*(?=<!-- /claims -->)", re.DOTALL)


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--output", type=Path, help="a folder for the figures; by default the docs are updated"
    )
    parser.add_argument("--cache", type=Path, help="a file that keeps the energies between runs")
    options = parser.parse_args()
    folder = options.output or _DOCS / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    lab, start = Lab(options.cache), time.monotonic()
    for name, figure in figures(lab):
        save(figure, folder / f"{name}.png")
        print(f"{time.monotonic() - start:4.0f} s  {name}.png", file=sys.stderr)
    table = claims.table(lab)
    print(table)
    if options.output is None:
        page = _DOCS / "paper.md"
        text = _TABLE.sub(lambda _: f"\n{table}\n\n", page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
