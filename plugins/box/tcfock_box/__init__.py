"""A hard-wall box basis for tcfock."""

from tcfock_box.basis import Box

__all__ = ["Box"]
