"""Saved files and released programs know these names by this module."""

from tcfock.interactions.one_body import OneBody as OneBody
