"""A quick test of the vectoriser against values that are known, before its first use in a process."""

import functools

import jax
import numpy as np

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.interpreter.self_test import POINTS, compare, every_case
from jaxcens.backend.vectoriser.program import Hardware, vectorised


@functools.cache
def check_vectoriser() -> None:
    """The interpreter runs the program that it makes, so the test compiles nothing."""
    lanes = np.stack([POINTS[::-1], POINTS], axis=-1)
    with jax.enable_x64(True), jax.disable_jit(False):
        results = interpret(jax.jit(vectorised(every_case, Hardware.CPU)), lanes)
    compare({name: values[..., 1] for name, values in results.items()}, "the vectoriser")
