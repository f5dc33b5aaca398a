"""Running a jitted function's trace with NumPy."""

import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxcens.backend.equations import live_part
from jaxcens.backend.interpreter.elementwise import Operation
from jaxcens.backend.interpreter.fallback import as_stored, as_typed, compiled_on_stored
from jaxcens.backend.interpreter.graph import Graph
from jaxcens.backend.interpreter.hot_spots import Compiler
from jaxcens.backend.interpreter.schedule import Schedule
from jaxcens.backend.stack import with_room

Runner = Callable[[Sequence[Any]], Sequence[Any]]

# JAX keeps a function's traces, and a runner lives as long as its trace does.
_RUNNERS: weakref.WeakKeyDictionary[Any, dict[Compiler | None, Runner]] = weakref.WeakKeyDictionary()


def _runner(program: Any, compiler: Compiler | None) -> Runner:
    # A schedule runs only what the results need, so it would drop a print.
    if program.effects:
        compiled = compiled_on_stored(core.jaxpr_as_fun(program), program.in_avals)
        return lambda operands: compiled(*operands)
    schedule = Schedule(Graph(_later, compiler).block(live_part(program)))
    if compiler:
        schedule.prepare_hot_spots()
    return schedule


def _later(compiler: Compiler | None, function: Callable[..., Any], types: list[Any]) -> Operation:
    @functools.cache
    def runner() -> Runner:
        return with_room(lambda: _runner(jax.make_jaxpr(function)(*types), compiler))

    return lambda *operands: runner()(operands)


def prepared(jitted: Any, *arguments: Any, compiler: Compiler | None = None) -> Any:
    """The function's trace for such arguments. Its runner is then ready."""
    traced = with_room(jitted.trace, *arguments)
    if compiler not in (runners := _RUNNERS.setdefault(traced.jaxpr, {})):
        with np.errstate(all="ignore"):
            runners[compiler] = with_room(_runner, traced.jaxpr, compiler)
    return traced


def run_with_numpy(jitted: Any, *arguments: Any, compiler: Compiler | None = None) -> Any:
    traced = prepared(jitted, *arguments, compiler=compiler)
    program = traced.jaxpr
    with np.errstate(all="ignore"):
        inputs = [as_stored(*pair) for pair in zip(jax.tree.leaves(arguments), program.in_avals, strict=True)]
        outputs = _RUNNERS[program][compiler](inputs)
    results = map(as_typed, map(np.asarray, outputs), program.out_avals)
    return jax.tree.unflatten(traced.out_tree, results)
