"""A user's function as a JAX program that computes what the function does in Python."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array

Function = Callable[..., Any]

# JAX's whole numbers have no negative powers, and overflow where Python's do not.
_WHOLE_NUMBER_POWER = re.compile(r":[iu]\d+\[[\d,]*\] = (integer_pow|pow|shift_)")


class Traced(NamedTuple):
    """A program that JAX can differentiate, the shape of its value, and its text."""

    function: Function
    shape: tuple[int, ...]
    text: str

    @property
    def has_whole_number_power(self) -> bool:
        """Return whether it raises whole numbers that vary to a power."""
        return bool(_WHOLE_NUMBER_POWER.search(self.text))


def require_jax() -> Any:
    """Return the module, which is imported only when it is asked for."""
    try:
        import jax
        import jax.extend.core
    except ImportError:
        raise ValueError(
            "from_costs needs JAX. Install this project's `autodiff` extra: "
            "pip install '.[autodiff]'"
        ) from None
    return jax


def trace(name: str, function: Function, *sample: Any) -> Traced:
    """Return `function` in 64 bits, with its own copy of every array that it closes over.

    JAX keeps one conversion of an array for as long as any program holds it, in whichever
    precision came first. Without the copies, the user's own 32-bit calls would crash.
    """
    jax = require_jax()
    program = _program(name, function, sample)
    # A 32-bit NumPy array may be only such a conversion, which the user's own program holds.
    if any(isinstance(part, np.ndarray) and part.dtype == np.float32 for part in program.consts):
        del program
        jax.clear_caches()
        program = _program(name, function, sample)
    text = str(program)
    if "f32[" in text:
        warnings.warn(
            f"{name} holds 32-bit numbers, which limits the answer to about 7 digits. "
            "Keep its data in NumPy arrays: jax.numpy rounds them unless x64 is enabled.",
            stacklevel=2,
        )
    run = jax.extend.core.jaxpr_as_fun(program)
    return Traced(
        lambda *arguments: run(*jax.tree.leaves(arguments))[0], program.out_avals[0].shape, text
    )


def _program(name: str, function: Function, sample: tuple[Any, ...]) -> Any:
    jax = require_jax()
    try:
        with jax.enable_x64(True):
            found = jax.make_jaxpr(lambda *at: jax.numpy.asarray(function(*at), float))(*sample)
    except (TypeError, IndexError, ValueError, AttributeError) as error:
        raise ValueError(
            f"JAX cannot differentiate {name} ({str(error).splitlines()[0]}). Write it with "
            "jax.numpy in place of numpy or math, with jnp.where in place of `if`, and with "
            "x.at[i].set(v) in place of x[i] = v. Or give gradients to the constructor."
        ) from error
    copies = [np.array(part) if isinstance(part, np.ndarray) else part for part in found.consts]
    return jax.extend.core.ClosedJaxpr(found.jaxpr, copies)


def as_written(name: str, function: Function, *point: Array) -> Array:
    """Return the value that Python gives.

    It refuses an index past the end, which JAX would clamp.
    """
    jax = require_jax()
    with jax.enable_x64(True), np.errstate(all="ignore"):
        try:
            try:
                return np.asarray(function(*(part.copy() for part in point)), float)
            except (AttributeError, TypeError):  # It uses what only JAX's arrays have, as `.at`.
                return np.asarray(function(*map(jax.numpy.asarray, point)), float)
        except IndexError as error:
            raise ValueError(f"{name} reads past the end of an array: {error}") from error


def in_float64(function: Function) -> Function:
    """Return `function` on NumPy arrays, in 64 bits for this call and this thread only."""
    jax = require_jax()

    def call(*point: Any) -> Any:
        with jax.enable_x64(True):
            value = function(*point)
        return tuple(map(np.asarray, value)) if isinstance(value, tuple) else np.asarray(value)

    return call
