"""The errors and warnings of the library.

Two errors carry a `result`. Every layer raises them, so they cannot name its class here;
`tcfock/__init__.py` gives type checkers the exact types.
"""

from typing import Any


class TcfockError(Exception):
    """Base of every error that the library raises."""


class InputError(TcfockError, ValueError):
    """An argument has no meaning; the message says what is expected."""


class UnsupportedError(TcfockError, ValueError):
    """The parts are valid but do not go together; the message says what to use."""


class NotIntegrableError(UnsupportedError):
    """The Bethe ansatz does not solve this gas."""


class TooLargeError(MemoryError, TcfockError):
    """The problem would not fit into memory; the message gives its size."""


class PluginError(TcfockError, LookupError):
    """A registry name is unknown, or the plugin behind it is broken."""


class FileFormatError(TcfockError, ValueError):
    """A file is damaged, is not tcfock's, or comes from a newer release."""


class ConvergenceError(TcfockError, RuntimeError):
    """An iteration stopped short of its tolerance.

    Attributes:
        result: The best result so far, if there is one.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class ObservableError(InputError):
    """A function in `observe` failed, gave no numbers, or changed its shape.

    Attributes:
        result: The energy from the bases that were finished, and the other functions' values.
    """

    result: Any = None


class TcfockWarning(UserWarning):
    """Base of every warning that the library gives."""


class ConvergenceWarning(TcfockWarning):
    """`converge` returned an energy that does not meet the tolerance asked for."""


class ObservableWarning(TcfockWarning):
    """An observable has not converged, or its state may be mixed with a nearby level."""


class CollapseWarning(TcfockWarning):
    """An eigenvalue is an artefact of the finite basis, and belongs to no physical state."""


class ComplexEnergyWarning(TcfockWarning):
    """An eigenvalue has an imaginary part."""
