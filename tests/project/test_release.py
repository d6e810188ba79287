"""A program or plugin that was written against a release keeps working."""

import importlib
import json

import pytest

import tcfock as tc
from tests.helpers import release
from tests.helpers.reference import DATA

RECORDS = [json.loads(path.read_text()) for path in sorted(DATA.glob("release_*.json"))]
NAMES = [item for record in RECORDS for item in record["names"].items()]
ENERGIES = [item for record in RECORDS for item in record["energies"].items()]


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


def test_the_types_in_released_signatures_keep_their_paths():

    for name, kind in locals().items():
        assert getattr(tc, name) is kind


@pytest.mark.parametrize("system, expected", ENERGIES, ids=range(len(ENERGIES)))
def test_a_released_energy_is_kept(system, expected):
    assert release.energies(system) == pytest.approx(expected, rel=1e-9)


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
