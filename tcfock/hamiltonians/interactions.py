"""Saved files and released programs know these names by this module."""

from tcfock.interactions.base import Interaction as Interaction
from tcfock.interactions.contact import Contact as Contact
from tcfock.interactions.pair_tensor import PairTensor as PairTensor
