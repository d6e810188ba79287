"""Tests marked `slow` run only with `--slow`; those that `need` a package, also if it is there.

With `--brief`, only a sample of the quick tests runs. In CI a test that skips fails.
"""

import os
from importlib.util import find_spec

import pytest

LONG_FILES = (
    "tests/convergence/test_potentials.py",
    "tests/convergence/test_spaces.py",
    "tests/exact/test_exact.py",
    "tests/fock/test_ring_product.py",
    "tests/hamiltonians/test_flux.py",
    "tests/hamiltonians/test_t_matrix.py",
    "tests/interactions/test_interactions.py",
    "tests/observables/test_unreliable_states.py",
    "tests/potentials/test_functions.py",
    "tests/project/test_combined_features.py",
    "tests/project/test_paper.py",
    "tests/project/test_typing.py",
    "tests/runtime/test_interactive_use.py",
    "tests/search/test_near.py",
    "tests/storage/test_saving.py",
    "tests/sweeps/test_files.py",
)
"""`--brief` leaves these out, which halves its time."""


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption(
        "--brief", action="store_true", help="run one case of each test, except in the long files"
    )


def _is_quick(item):
    packages = (mark.args[0] for mark in item.iter_markers("needs"))
    return "slow" not in item.keywords and all(map(find_spec, packages))


def _first_cases(items):
    first = {}
    for item in items:
        if not item.nodeid.startswith(LONG_FILES):
            first.setdefault(item.nodeid.partition("[")[0], item)
    return list(first.values())


def pytest_collection_modifyitems(config, items):
    kept = items if config.getoption("--slow") else list(filter(_is_quick, items))
    kept = _first_cases(kept) if config.getoption("--brief") else kept
    config.hook.pytest_deselected(items=list(set(items) - set(kept)))
    items[:] = kept


def _forbid_skip(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"No test may be skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))
