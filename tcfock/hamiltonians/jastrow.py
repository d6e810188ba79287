"""Saved files and released programs know these names by this module."""

from tcfock.interactions.jastrow import ThreeBody as ThreeBody
