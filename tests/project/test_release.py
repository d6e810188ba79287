"""A program or plugin that was written against a release keeps working."""

import filecmp
import importlib
import json
import logging
import shutil

import numpy as np
import pytest

import tcfock as tc
from tests.helpers import release
from tests.helpers.reference import DATA

RECORDS = [json.loads(path.read_text()) for path in sorted(DATA.glob("release_*.json"))]
NAMES = [item for record in RECORDS for item in record["names"].items()]
ENERGIES = [item for record in RECORDS for item in record["energies"].items()]
ANSWERS = [item for record in RECORDS for item in record.get("answers", {}).items()]
LEFT_VECTOR = json.loads((DATA / "left_vector_e9824b1.json").read_text())
RESUMABLE = dict(item for record in RECORDS for item in record.get("resumable", {}).items())


def assert_takes_every_old_call(new, old):
    positional = [one for one in old if one[1] != "KEYWORD_ONLY"]
    assert [one[:2] for one in new[: len(positional)]] == [one[:2] for one in positional]
    now = {name: default for name, _, default in new}
    for name, _, default in old:
        assert name in now and default in (None, now[name]), name
    assert all(now[name] is not None for name in now.keys() - {one[0] for one in old})


@pytest.mark.parametrize("key, old", NAMES, ids=[key for key, _ in NAMES])
def test_a_released_name_is_kept(key, old):
    package, name = key.split(":")
    module = importlib.import_module(package)
    item = getattr(module, name)
    new = release.describe(name, item)
    assert name in module.__all__ and new["module"] == old["module"]
    if old["module"]:
        assert getattr(importlib.import_module(old["module"]), name) is item
    if old.get("parameters") is not None:
        assert_takes_every_old_call(new["parameters"], old["parameters"])
    for member, parameters in old.get("members", {}).items():
        assert member in new["members"]
        if parameters is not None:
            assert_takes_every_old_call(new["members"][member], parameters)
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    # A class that had nothing public to implement had no subclass outside the library.
    if any(not member.startswith("_") for member in old.get("abstract", ())):
        assert set(new["abstract"]) <= set(old["abstract"])


def test_released_registry_names_are_kept():
    for record in RECORDS:
        for family, names in record["entry_points"].items():
            assert set(names) <= set(getattr(tc.registry, family).names())


@pytest.mark.parametrize(
    "module, name",
    [
        ("tcfock.gas", "Species"),
        ("tcfock.hamiltonians.frame", "Frame"),
        ("tcfock.hamiltonians.jastrow", "ThreeBody"),
        ("tcfock.observables._arguments", "SpeciesPair"),
        ("tcfock.observables._arguments", "StateLike"),
        ("tcfock.quadrature", "Profile"),
        ("tcfock.ranks", "Communicator"),
        ("tcfock.ranks", "Ranks"),
    ],
)
def test_the_types_in_released_signatures_keep_their_paths(module, name):
    """25a8e97 did not export these, so its users import them from where they were defined."""
    assert getattr(importlib.import_module(module), name) is getattr(tc, name)


@pytest.mark.parametrize("system, expected", ENERGIES, ids=range(len(ENERGIES)))
def test_a_released_energy_is_kept(system, expected):
    assert release.energies(system) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("expression, answers", ANSWERS, ids=range(len(ANSWERS)))
@pytest.mark.slow
def test_released_results_and_files_give_the_same_answers_and_warnings(expression, answers):
    result = release.evaluate(expression)
    for question, (expected, warned) in answers.items():
        found, warns = release.ask(question, result)
        if question in LEFT_VECTOR.get(expression, ()):
            np.testing.assert_allclose(found, expected, 1e-3)  # the error of these small bases
            expected = LEFT_VECTOR[expression][question]
        # Imaginary parts are listed only if there are any, and rounding may make or remove them.
        size = max(len(found), len(expected))
        found, expected = (np.pad(one, (0, size - len(one))) for one in (found, expected))
        floor = 1e-9 + 1e-7 * np.abs(expected[np.isfinite(expected)]).max()
        np.testing.assert_allclose(found, expected, 0, floor, err_msg=f"{question}, {expression}")
        assert set(warned) <= set(warns), (question, expression)


@pytest.mark.parametrize("name", [name for name in RESUMABLE if name.startswith("sweep")])
def test_a_released_sweep_file_spares_every_point(name, tmp_path):
    call, rows = RESUMABLE[name]
    path = shutil.copy(DATA / name, tmp_path)
    for row, old in zip(release.outcome(release.evaluate(call, path=path)), rows, strict=True):
        assert old.items() <= row.items()  # the seconds too, so nothing was solved
    assert filecmp.cmp(path, DATA / name, shallow=False)


@pytest.mark.parametrize("name", [name for name in RESUMABLE if name.startswith("checkpoint")])
def test_a_released_checkpoint_spares_the_work(name, tmp_path, caplog):
    call, old = RESUMABLE[name]
    caplog.set_level(logging.DEBUG, "tcfock")
    logged = []  # a line for each iteration and for each solve
    for path in (None, shutil.copy(DATA / name, tmp_path)):
        caplog.clear()
        assert release.evaluate(call, path=path).energy == pytest.approx(old["energy"], rel=1e-9)
        logged.append(len(caplog.records))
    assert "Resuming" in caplog.text and "another matrix" not in caplog.text
    assert logged[1] < 0.7 * logged[0]  # the last round of a selection is solved again


def test_a_lost_argument_is_noticed():
    old = release.parameters(lambda a, b=1, *, c=2: None)
    assert_takes_every_old_call(release.parameters(lambda a, b=1, *, c=2, d=3: None), old)
    for changed in (
        lambda a, *, b=1, c=2: 0,
        lambda a, b=0, *, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
    ):
        with pytest.raises(AssertionError):
            assert_takes_every_old_call(release.parameters(changed), old)
