"""The part of `llvmlite` that tcfock uses."""
