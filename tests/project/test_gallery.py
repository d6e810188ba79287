"""The gallery's scripts reproduce what is known, and its tables are what they print."""

import re
import runpy
from types import SimpleNamespace

import pytest

import tcfock as tc
from tests.helpers.reference import ROOT

DOCS = ROOT / "docs"
gallery = SimpleNamespace(**runpy.run_path(str(DOCS / "make_gallery.py")))

# The agreement that each page claims with the columns of its table, where that is not the bar.
CLAIMS = {
    ("few-to-many", "measured"): {"rel": 0.05},
    ("trimers", "Happ et al."): {"abs": 1e-4},
    ("breathing", "exact"): {"abs": 2e-3},
}


def columns_of(page):
    (table,) = gallery.TABLE.findall(gallery.path_of(page).read_text(encoding="utf-8"))
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
    )
    return {
        heading: {row[0]: gallery.Found.read(row[i]) for row in rows if row[i]}
        for i, heading in enumerate(header)
        if i
    }


@pytest.mark.slow
@pytest.mark.parametrize("page", gallery.PAGES)
def test_the_script_gives_the_known_numbers_and_the_table(page, tmp_path):
    references, decimals = gallery.PAGES[page]
    ours, known = gallery.run(page, tmp_path), references()
    assert set(ours) == set().union(*known.values())
    for heading, numbers in known.items():
        for name, number in numbers.items():
            claim = CLAIMS.get((page, heading)) or {"abs": ours[name].bar}
            assert ours[name].value == pytest.approx(number, **claim), name
    shown, stale = columns_of(page)["tcfock"], f"run python docs/make_gallery.py {page}"
    assert list(shown) == list(ours), stale
    for name, (value, bar) in shown.items():
        assert abs(value - ours[name].value) <= max(10.0**-decimals, (bar or 0) / 3), stale
        assert (bar or 0) / 3 <= (ours[name].bar or 0) <= 3 * (bar or 0), stale
    assert (tmp_path / f"{page}.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", gallery.PAGES)
def test_the_table_has_the_known_numbers(page):
    references, decimals = gallery.PAGES[page]
    shown, known = columns_of(page), references()
    assert list(shown) == ["tcfock", *known]
    for heading, numbers in known.items():
        values = {name: cell.value for name, cell in shown[heading].items()}
        assert values == pytest.approx(numbers, abs=0.51 * 10.0**-decimals)


def test_every_page_is_listed_and_has_its_figure():
    index = (DOCS / "gallery" / "index.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\]\(([\w-]+)\.md\)", index)) == set(gallery.PAGES)
    assert {path.stem for path in DOCS.glob("gallery/*.md")} == {"index", *gallery.PAGES}
    for page in gallery.PAGES:
        figure = f"figures/gallery-{page}.png"
        assert f"(../{figure})" in gallery.path_of(page).read_text(encoding="utf-8")
        assert (DOCS / figure).exists()


def test_the_references_give_other_known_numbers():
    assert gallery.ring_level(0, 0.3) == pytest.approx(3.6969450479, abs=1e-9)
    for count, n in (2, 1), (20, 0), (20, 7):
        gas = tc.Gas([tc.Bosons(count - 1), tc.Bosons(1)], 4)
        exact = tc.bethe_energy(gas, sector=tc.Momentum(n))
        assert gallery.impurity_energy(count, 4, n) == pytest.approx(exact, rel=1e-10)
