"""Saved files and released programs know these names by this module."""

from tcfock.orbitals.frame import Frame as Frame
