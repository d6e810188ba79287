"""Evaluate a user's function of position, which may take arrays or only single numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError

UserCallable = Callable[..., Any]
_SOMEWHERE = np.array([-4.7, -1.9, -0.83, -0.31, -0.07, 0.013, 0.19, 0.43, 1.3, 2.9, 11.0])
"""Where to sample a function before anything is known about its range."""
_CHECKED = np.array([0.15, 0.41, 0.56, 0.9])
"""The places within an array of positions that are evaluated again on their own."""
_MOST_GAPS = 100
"""A function that is NaN at more positions than this is undefined, and its limit is not sought."""
_MIXED = (
    "must give one number for each position, which depends on that position alone. Do not slice "
    "x, or take a sum, a mean or an extreme over it."
)


def _numbers(given: object, shape: tuple[int, ...], name: str) -> Array:
    """Return numbers of any class, such as `Fraction`, as an array of floats or complex numbers."""
    values = np.asarray(given)
    if values.dtype.kind == "O":
        with suppress(TypeError, ValueError):
            values = np.array([complex(value) for value in values.flat]).reshape(values.shape)
            values = values if values.imag.any() else values.real
    if values.dtype.kind not in "biufc" or values.size != math.prod(shape):
        raise InputError(
            f"{name} must give one number for each position, and not {values.dtype} of shape "
            f"{values.shape} for {math.prod(shape)}."
        )
    return values.astype(complex if values.dtype.kind == "c" else float).reshape(shape)


def sampled(f: UserCallable, x: FloatArray) -> Array:
    """Return f at a few positions, each on its own, with NaN wherever it fails."""
    values = np.full(len(x), np.nan, complex)
    with np.errstate(all="ignore"):
        for n, point in enumerate(x.tolist()):
            try:
                value = f(point)
                values[n] = value if isinstance(value, float) else np.asarray(value).item()
            except (TypeError, AttributeError, IndexError):  # it takes only arrays
                with suppress(Exception):
                    values[n] = np.asarray(f(np.array([point]))).item()
            except Exception:
                continue
    return values if values.imag.any() else values.real


def _limit(f: UserCallable, point: float) -> complex:
    """Return the limit of f at a point where it is undefined, as sin(x)/x is at 0; or else NaN.

    The point is approached for as long as the values draw together. Closer by, terms that cancel,
    as in (1 − cos x)/x², leave only rounding.
    """
    steps = max(1.0, abs(point)) * np.outer(0.1 ** np.arange(1, 15), [-1, 1])
    values = sampled(f, point + steps.ravel()).reshape(steps.shape)
    means, sizes = values.mean(axis=1), np.abs(values).max(axis=1)
    changes = np.abs(np.diff(means))
    small = changes <= 1e-4 * np.fmax(sizes[0], sizes[1:])
    least = ~(np.append(changes[1:], np.inf) < changes)
    found: list[complex] = means[1:][small & least & (sizes[1:] <= 1.1 * sizes[:-1])].tolist()
    return found[0] if found else math.nan


def _one_by_one(f: UserCallable, x: FloatArray, name: str) -> Array:
    values = []
    for point in x.tolist():
        try:
            values.append(f(point))
        except (ArithmeticError, ValueError) as error:
            values.append(_limit(f, point))
            if not np.isnan(values[-1]):
                continue
            if np.isnan(sampled(f, np.append(x[:: 1 + len(x) // 30], _SOMEWHERE))).all():
                raise  # the fault is not one of its range
            raise InputError(
                f"{name} is needed from {x.min():.6g} to {x.max():.6g}, but fails at {point:.6g}. "
                "Extend a table that far or let it extrapolate, and use NumPy's functions in place "
                f"of those of `math`. Its own error is {type(error).__name__}: {error}"
            ) from error
    return _numbers(values, x.shape, name)


def agrees_alone(f: UserCallable, x: FloatArray, values: Array, at: FloatArray = _CHECKED) -> bool:
    """Return whether f gives the same values as for all of `x`, `at` these places on their own."""
    sizes = np.abs(values)
    spots = np.append((at * len(x)).astype(int), [sizes.argmin(), sizes.argmax()])
    alone, rounding = sampled(f, x[spots]), 1e-12 * np.sort(sizes[spots])[len(spots) // 3]
    with np.errstate(all="ignore"):
        return not (np.abs(alone - values[spots]) > 1e-6 * np.abs(alone) + rounding).any()


def _unrepaired(f: UserCallable, x: FloatArray, name: str) -> Array:
    if isinstance(f, np.vectorize) and not f.otypes:  # it casts all values to the type of the first
        return _one_by_one(f.pyfunc, x, name)
    try:
        given = np.asarray(f(x.copy()))
    except (TypeError, ValueError, ArithmeticError, AttributeError):
        return _one_by_one(f, x, name)
    fits = given.shape == x.shape
    if fits and agrees_alone(f, x, values := _numbers(given, x.shape, name)):
        return values
    # It has mixed up the positions, as np.min([a, b]) and np.dot(x, x) do.
    with suppress(TypeError, AttributeError, IndexError):
        values = _one_by_one(f, x, name)
        # A function such as v - np.min(v) is constant for single numbers, which nobody intends.
        if not fits or (np.isfinite(values) & (values != values[0])).any():
            return values
    raise InputError(f"{name} {_MIXED}")


def require_pointwise(f: UserCallable, x: FloatArray, values: Array, name: str) -> None:
    """Refuse a method for arrays that gives other `values` if it is asked for only two of `x`."""
    spots = (_CHECKED[::2] * len(x)).astype(int)
    if not np.allclose(f(x[spots]), values[spots], 1e-5, 1e-8 * np.abs(values).mean()):
        raise InputError(f"{name} {_MIXED}")


def evaluated(f: UserCallable, x: FloatArray, name: str) -> Array:
    """Return f at each of the positions `x`; errors call it by this `name`.

    It is given the whole array if that yields the same as single positions do. Where it is
    undefined at an isolated point, its limit is taken. The values may be complex, inf or NaN.
    """
    flat = np.asarray(x, float).ravel()
    flat = flat.repeat(2) if len(flat) == 1 else flat  # `math` would take one for a number
    with np.errstate(all="ignore"):
        values = _unrepaired(f, flat, name) if len(flat) else flat
        gaps = np.unique(flat[np.isnan(values)])
        for point in gaps.tolist() if len(gaps) <= _MOST_GAPS else ():
            values = np.where(flat == point, _limit(f, point), values)
    return values[: np.size(x)].reshape(np.shape(x))


def real_values(f: UserCallable, x: FloatArray, name: str) -> FloatArray:
    """Return what `evaluated` does, for a function whose values must be real."""
    values = evaluated(f, x, name)
    if np.iscomplexobj(values):
        sizes = np.abs(values[np.isfinite(values)])
        if (np.abs(values.imag) > 1e-13 * sizes.max(initial=0)).any():
            raise InputError(
                f"{name} must give one real number for each position, but gave "
                f"{values.flat[abs(values.imag).argmax()]:.6g}."
            )
    return np.array(values.real)
