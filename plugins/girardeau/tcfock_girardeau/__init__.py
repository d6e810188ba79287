"""Hard-core bosons in any potential, for tcfock."""

from tcfock_girardeau.method import Girardeau
from tcfock_girardeau.state import TonksState

__all__ = ["Girardeau", "TonksState"]
