"""Marks for the tests that need a kind of system."""

import os
import sys

import pytest

needs_posix = pytest.mark.skipif(
    os.name != "posix", reason="needs POSIX: signals, fork, terminals, file modes or ulimit"
)
needs_linux = pytest.mark.skipif(
    sys.platform != "linux", reason="needs Linux: its count of memory, or its shared libraries"
)
