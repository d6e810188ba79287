"""A smooth momentum cutoff as a correlation factor for tcfock."""

from tcfock_smooth_cutoff.factor import SmoothCutoff

__all__ = ["SmoothCutoff"]
