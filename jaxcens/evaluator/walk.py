"""Calling a jitted function without compiling it."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcens.evaluator.elementwise import Operation
from jaxcens.evaluator.fallback import as_stored, as_typed
from jaxcens.evaluator.graph import Graph
from jaxcens.evaluator.schedule import Schedule

# JAX keeps a function's traces, and a schedule lives as long as its trace does.
_SCHEDULES: weakref.WeakKeyDictionary[Any, Schedule] = weakref.WeakKeyDictionary()


def _scheduled(program: Any) -> Schedule:
    return Schedule(Graph(_later).block(program))


def _later(function: Callable[..., Any], types: list[Any]) -> Operation:
    schedule = functools.cache(lambda: _scheduled(jax.make_jaxpr(function)(*types)))
    return lambda *operands: schedule()(operands)


def walk(jitted: Any, *arguments: Any) -> Any:
    """`jitted(*arguments)` as NumPy arrays, equal to within rounding. No argument may be static or traced."""
    traced = jitted.trace(*arguments)
    program = traced.jaxpr
    with np.errstate(all="ignore"):
        if program not in _SCHEDULES:
            _SCHEDULES[program] = _scheduled(program)
        inputs = [as_stored(*pair) for pair in zip(jax.tree.leaves(arguments), program.in_avals, strict=True)]
        outputs = _SCHEDULES[program](inputs)
    results = map(as_typed, map(np.asarray, outputs), program.out_avals)
    return jax.tree.unflatten(traced.out_tree, results)
