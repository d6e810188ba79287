"""The file of a sweep, as editors, `cat` and other writers leave it."""

import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import tcfock as tc
from tests.helpers.sweeps import pair

ALL = {"g": [1, 2, 3]}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The table of two points, and the three lines of its file."""
    path = tmp_path_factory.mktemp("original") / "sweep.jsonl"
    table = tc.sweep(pair, {"g": [1, 2]}, path=path)
    return table, path.read_text().splitlines()


def assert_keeps_both_points_and_takes_a_third(path, content, table):
    """A point that is solved again has another time, and adds a line."""
    path.write_bytes(content)
    assert repr(tc.sweep(pair, {"g": [1, 2]}, path=path)[:]) == repr(table[:])
    assert path.read_bytes() == content
    more = tc.sweep(pair, ALL, path=path)
    longer = path.read_bytes()
    assert longer.startswith(content) and repr(more[:2]) == repr(table[:])
    assert repr(tc.sweep(pair, ALL, path=path)[:]) == repr(more[:])
    assert path.read_bytes() == longer


LAYOUTS = {
    "blank lines": "\n{h}\n\n{a}\n \t\n{b}\n\n",
    "cat": "{h}\n{a}\n{h}\n{b}\n",
    "cat without line ends": "{h}\n{a}{h}\n{b}",
    "cat with marks": "\ufeff{h}\n{a}\n\ufeff{h}\n{b}\n",
    "cat after a half line": "{h}\n{a}\n{b:.200}{h}\n{b}\n",
    "twice the same": "{h}\n{a}\n{b}\n{a}\n",
    "no final line end": "{h}\n{a}\n{b}",
    "half line at the end": "{h}\n{a}\n{b}\n{a:.200}",
    "half line within": "{h}\n{a}\n{a:.200}\n{b}\n",
    "zeros after a crash": "{h}\n{a}\n\0\0\0\0{b}\n\0\0",
    "comments": '# run {{"g": 1}}\n\n  // by me\n{h}\n{a}\n# {{}}\n{b}\n# end',
    "crlf": "{h}\r\n{a}\r\n{b}\r\n",
    "cr": "{h}\r{a}\r{b}\r",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_whole_record_is_kept(layout, original, tmp_path):
    table, (h, a, b) = original
    content = LAYOUTS[layout].format(h=h, a=a, b=b).encode()
    assert_keeps_both_points_and_takes_a_third(tmp_path / "sweep.jsonl", content, table)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_byte_order_mark_is_followed(encoding, original, tmp_path):
    table, lines = original
    content = ("\ufeff" + "\r\n".join(lines)).encode(encoding)
    assert_keeps_both_points_and_takes_a_third(tmp_path / "sweep.jsonl", content, table)


def test_indented_records(original, tmp_path):
    table, lines = original
    text = "\n".join(json.dumps(json.loads(line), indent=2, sort_keys=True) for line in lines)
    assert_keeps_both_points_and_takes_a_third(tmp_path / "sweep.jsonl", text.encode(), table)


def test_a_record_that_follows_a_half_line_cut_anywhere(original, tmp_path):
    table, (h, a, b) = original
    for cut in range(len(a)):
        (tmp_path / "sweep.jsonl").write_text(f"{h}\n{a[:cut]}{b}\n")
        (row,) = tc.sweep(pair, {"g": [2]}, path=tmp_path / "sweep.jsonl")
        assert row["seconds"] == table[1]["seconds"]


@pytest.mark.parametrize("content", ["", "\n", "\ufeff", '{"format": "tcf'])
def test_a_file_that_was_hardly_begun(content, tmp_path):
    path = tmp_path / "sweep.jsonl"
    path.write_text(content, encoding="utf-8")
    first, second = (tc.sweep(pair, ALL, path=path) for _ in range(2))
    assert repr(first[:]) == repr(second[:])


def test_a_newer_file_joined_on_is_refused(original, tmp_path):
    _, (h, a, _) = original
    (tmp_path / "sweep.jsonl").write_text(f"{h}\n{a}\n{h.replace('1', '2')}\n")
    with pytest.raises(tc.FileFormatError, match="upgrade"):
        tc.sweep(pair, ALL, path=tmp_path / "sweep.jsonl")


def test_sweeps_that_start_together_share_a_file(tmp_path):
    path = tmp_path / "sweep.jsonl"
    with ThreadPoolExecutor(4) as pool:
        tables = list(pool.map(lambda g: tc.sweep(pair, {"g": [g]}, path=path), range(8)))
    assert repr(tc.sweep(pair, {"g": range(8)}, path=path)[:]) == repr([t[0] for t in tables])


def test_a_read_only_file_is_read_and_takes_no_point(original, tmp_path):
    table, lines = original
    path = tmp_path / "sweep.jsonl"
    path.write_text("\n".join(lines))
    path.chmod(0o444)
    assert repr(tc.sweep(pair, {"g": [1, 2]}, path=path)[:]) == repr(table[:])
    with pytest.raises(tc.InputError, match="read-only"):
        tc.sweep(pair, ALL, path=path)
    assert path.read_text() == "\n".join(lines)


def through_pandas(lines, path, /, **options):
    path.write_text("\n".join(lines))
    pd.read_json(path, lines=True).to_json(path, **options)


def test_a_file_that_pandas_has_written_with_all_digits(original, tmp_path):
    (table, lines), path = original, tmp_path / "sweep.jsonl"
    through_pandas(lines, path, orient="records", lines=True, double_precision=15)
    content = path.read_bytes()
    assert tc.sweep(pair, {"g": [1, 2]}, path=path).energies == pytest.approx(table.energies, 1e-14)
    assert path.read_bytes() == content


def test_rounded_points_are_solved_again_once(original, tmp_path):
    (table, lines), path = original, tmp_path / "sweep.jsonl"
    through_pandas(lines, path, orient="records", lines=True)
    with pytest.warns(tc.SweepWarning, match="rounded.*double_precision=15"):
        again = tc.sweep(pair, {"g": [1, 2]}, path=path)
    assert again.energies == pytest.approx(table.energies, 1e-13)
    assert repr(tc.sweep(pair, {"g": [1, 2]}, path=path)[:]) == repr(again[:])


@pytest.mark.parametrize("orient", ["columns", "records", "split"])
def test_another_layout_is_named_as_the_cause(original, tmp_path, orient):
    through_pandas(original[1], tmp_path / "sweep.jsonl", orient=orient)
    with pytest.raises(tc.FileFormatError, match=r"rearranged.*lines=True"):
        tc.sweep(pair, ALL, path=tmp_path / "sweep.jsonl")
