"""Tests marked `slow` run only with `--slow`; those that `need` a package, also if it is there.

In CI a test that skips fails.
"""

import os
from importlib.util import find_spec

import pytest


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def _is_quick(item):
    packages = (mark.args[0] for mark in item.iter_markers("needs"))
    return "slow" not in item.keywords and all(map(find_spec, packages))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[one for one in items if not _is_quick(one)])
        items[:] = filter(_is_quick, items)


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
