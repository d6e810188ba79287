"""The code in the README and the docs prints what it shows, and the reference is today's.

What a statement prints stands in a comment: at the end of the line with `print`, or on the lines
directly below the statement. `...` stands for any text. A decimal may be off by one in its last
digit, and a number such as 3e-07, which is an error or its bar, by a factor of three.
"""

import ast
import io
import re
import runpy
import subprocess
import sys
import tokenize
from decimal import Decimal

import pytest

from tests.helpers.mpi import MPIEXEC, needs_mpi
from tests.helpers.platforms import needs_posix
from tests.helpers.reference import ROOT

GALLERY = ROOT / "docs" / "gallery"  # test_gallery.py runs its scripts
MANUAL = [page for page in sorted(ROOT.glob("docs/**/*.md")) if GALLERY not in page.parents]
PAGES = [ROOT / "README.md", *MANUAL, *sorted(ROOT.glob("plugins/*/README.md"))]
NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
END = "<end of output>"


def code_of(page, language="python"):
    return "\n".join(
        re.findall(
            rf"^```{language}\b[^\n]*\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
        )
    )


def shown_in(code):
    """Return the output that is shown for each statement that prints, by its last line."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {one.start[0]: one.string[2:] for one in tokens if one.type == tokenize.COMMENT}
    lines, shown = code.splitlines(), {}
    for statement in ast.parse(code).body:
        calls = (node for node in ast.walk(statement) if isinstance(node, ast.Call))
        numbers = sorted(call.end_lineno for call in calls if ast.unparse(call.func) == "print")
        if not numbers:
            continue
        below = statement.end_lineno + 1
        while below in comments and lines[below - 1].lstrip().startswith("#"):
            numbers.append(below)
            below += 1
        shown[statement.end_lineno] = "\n".join(comments[n] for n in numbers if n in comments)
    return shown


def close(shown, printed):
    if shown.lstrip("+-").isdigit():
        return Decimal(shown) == Decimal(printed)
    if re.fullmatch(r"[-+]?\d(\.\d)?e.*", shown):
        return 1 / 3 <= float(printed) / float(shown) <= 3 if float(shown) else not float(printed)
    a, b = Decimal(shown), Decimal(printed)
    last_place = min(a.as_tuple().exponent, b.as_tuple().exponent, -1)  # NumPy drops final zeros
    return abs(a - b) <= Decimal(1).scaleb(last_place)


def agrees(shown, printed):
    """Tell whether two texts differ only in their spaces, their last digits, and at `...`."""
    pieces = re.findall(rf"\.\.\.|{NUMBER}|\S", shown)
    numbers = [piece for piece in pieces if re.fullmatch(NUMBER, piece)]
    patterns = {"...": ".*?"} | dict.fromkeys(numbers, f"((?>{NUMBER}))")
    pattern = r"\s*".join(patterns.get(piece, re.escape(piece)) for piece in pieces)
    match = re.fullmatch(pattern, printed.strip(), re.S)
    return bool(match) and all(map(close, numbers, match.groups()))


def run(code, folder, launcher=()):
    (folder / "page.py").write_text(code, encoding="utf-8")
    command = ["env", "MPLBACKEND=agg", "PYTHONUTF8=1", *launcher, sys.executable, "page.py"]
    done = subprocess.run(
        command,
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        timeout=280,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr, done.stderr
    return done.stdout


def printed_by(code, folder):
    """Run the code, and return the output of each statement in `shown_in(code)`."""
    lines = code.splitlines()
    for number in shown_in(code):
        lines[number - 1] += f"\nprint({END!r})"
    *outputs, rest = run("\n".join(lines), folder).split(END)
    assert not rest.strip(), rest
    return outputs


with_code = pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page)], ids=lambda page: str(page.relative_to(ROOT))
)


@needs_posix
@pytest.mark.slow
@with_code
def test_page_prints_what_it_shows(page, tmp_path):
    code = code_of(page)
    pairs = zip(shown_in(code).values(), printed_by(code, tmp_path), strict=True)
    assert [(shown, printed) for shown, printed in pairs if not agrees(shown, printed)] == []


@with_code
def test_page_shows_the_output_of_every_print(page):
    code = code_of(page)
    assert [code.splitlines()[n - 1] for n, shown in shown_in(code).items() if not shown] == []


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("4.4598 ± 1e-06", "4.4599 ± 2e-06\n", True),
        ("[1.81  0.   ]", "[ 1.811 -0.001]", True),
        ("E = 1.5 ...\n...\ndone", "E = 1.5 in 3 s\na\nb\ndone", True),
        ("4.4598", "4.4596", False),
        ("4.4598", "-4.4598", False),
        ("1e-06", "1e-05", False),
        ("1e-06", "inf", False),
        ("1140", "1141", False),
        ("[1.]", "[2.]", False),
        ("1 2", "12", False),
        ("1.0 True", "1.0 False", False),
        ("1.0", "1.0 2.0", False),
        ("", "1.0", False),
    ],
)
def test_only_spaces_and_last_digits_may_differ(shown, printed, same):
    assert agrees(shown, printed) == same


@needs_posix
@needs_mpi
@pytest.mark.slow
def test_the_cluster_script_runs_on_two_ranks(tmp_path):
    code = code_of(ROOT / "docs" / "how-to" / "cluster.md", "py")
    (shown,) = shown_in(code).values()
    output = run(code, tmp_path, [MPIEXEC, "-n", "2"])
    assert agrees(shown, output), output
    assert (tmp_path / "result.h5").exists()


def test_the_reference_is_up_to_date():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["render"](), (
        "run python docs/make_reference.py"
    )


def test_the_readme_links_to_every_page_and_to_nothing_else():
    links = set(re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert all((ROOT / link).exists() for link in links)
    pages = {page.relative_to(ROOT).as_posix() for page in [*MANUAL, GALLERY / "index.md"]}
    assert pages - links == {"docs/index.md"}
