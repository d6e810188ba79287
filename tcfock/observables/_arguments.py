"""Released programs know these names by this module."""

from tcfock.observables.arguments import SpeciesPair as SpeciesPair
from tcfock.observables.arguments import StateLike as StateLike
