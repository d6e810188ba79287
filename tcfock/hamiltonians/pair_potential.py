"""Saved files and released programs know these names by this module."""

from tcfock.interactions.pair_potential import PairPotential as PairPotential
