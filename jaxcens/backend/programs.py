"""Telling functions apart by what they compute: their traced operations and constants."""

import hashlib
import itertools
import math
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxcens.backend.arrays import PyTree
from jaxcens.backend.equations import equations_of, inner_programs, is_a_program
from jaxcens.backend.interpreter.user_functions import expect

# Settings of an operation that name or place it, and do not change its result.
_INCIDENTAL = (
    "name",
    "sharding",
    "mesh",
    "layout",
    "donated",
    "inline",
    "at_once",
    "most_calls",
    "debug",
    "weak_type",
)

_LAST_SEEN: weakref.WeakKeyDictionary[Any, dict[Any, str | None]] = weakref.WeakKeyDictionary()
_edition = 0


class _OpaqueError(Exception):
    """The program holds something whose value a trace does not show."""


def spell_constant(value: Any) -> str:
    """Its type, its shape and every one of its bytes."""
    if isinstance(value, jax.core.Tracer):
        raise _OpaqueError
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}{array.tobytes().hex()}"


def _setting(value: Any, jitted: list[Any] | None) -> str:
    if is_a_program(value):
        return f"{{{';'.join(_lines(value, jitted))}}}"
    if isinstance(value, tuple | list):
        return f"({','.join(_setting(each, jitted) for each in value)})"
    # What is left with an address is a rule for derivatives, beside the program that it belongs to.
    return "" if " at 0x" in repr(value) or "Wrapped function" in repr(value) else repr(value)


def _lines(program: Any, jitted: list[Any] | None = None) -> Iterator[str]:
    """If `jitted` is a list, the programs of jitted calls are put there and not spelled out."""
    jaxpr, count = equations_of(program), itertools.count()
    names = {variable: str(next(count)) for variable in [*jaxpr.constvars, *jaxpr.invars]}

    def spell(variables: Any) -> str:
        return ",".join(spell_constant(v.val) if isinstance(v, core.Literal) else names[v] for v in variables)

    yield from map(spell_constant, getattr(program, "consts", ()))
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("pure_callback", "io_callback"):
            raise _OpaqueError
        if equation.primitive.name == "deferred":
            yield _setting(
                jax.make_jaxpr(equation.params["function"])(*(v.aval for v in equation.invars)), jitted
            )
        own = dict(equation.params)
        if jitted is not None and equation.primitive.name == "jit":
            jitted.append(own.pop("jaxpr"))
        settings = [
            f"{key}={_setting(value, jitted)}"
            for key, value in sorted(own.items())
            if not any(word in key for word in _INCIDENTAL)
        ]
        yield f"{equation.primitive.name}[{','.join(settings)}]({spell(equation.invars)})"
        names.update((variable, str(next(count))) for variable in equation.outvars)
    yield spell(jaxpr.outvars)


def digest_of(program: Any) -> str | None:
    """A digest of a traced program, or None if it holds something whose value a trace does not show."""
    try:
        return hashlib.sha256("\n".join(_lines(program)).encode()).hexdigest()[:16]
    except _OpaqueError:
        return None


def identity_of(program: Any) -> Hashable | None:
    """Like a digest, but quick, and only for this process: a jitted call is known by JAX's kept trace."""
    jitted: list[Any] = []
    try:
        text = "\n".join(_lines(program, jitted))
    except _OpaqueError:
        return None
    return None if program.effects else (hashlib.sha256(text.encode()).digest(), *jitted)


def program_digest(name: str, function: Callable[..., PyTree], *arguments: PyTree) -> str | None:
    """A digest of what `function` computes for such arguments, or None if a trace cannot show it.

    Names, comments and the place where the code stands do not count. Every number that it reads does.
    The interpreter is then held against JAX on these arguments. `name` says whose function this is.
    """
    examples = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), np.float64), arguments)
    try:
        with jax.enable_x64(True):
            # A new function each time, since JAX remembers the trace of one that it has seen.
            program = jax.make_jaxpr(lambda *arguments: function(*arguments))(*examples)
            digest = digest_of(program)
            expect(name, digest, program, [np.asarray(x, np.float64) for x in jax.tree.leaves(arguments)])
        return digest
    except Exception:
        # A fault in the function shows again where it is used, with a better message than here.
        return None


def notice(code: Any, use: Any, digest: str | None) -> str | None:
    """Drop JAX's compiled code if a user's function or class, in this use, computes something new.

    JAX keeps compiled code under the function's identity, so it would not see that a global has changed.
    """
    global _edition
    # A bound method is made anew at each use, and is equal to the last one.
    owner = getattr(code, "__func__", code)
    use = (use, id(getattr(code, "__self__", None)))
    try:
        seen = _LAST_SEEN.setdefault(owner, {})
    except TypeError:
        # It cannot be remembered, so it is taken to have changed.
        seen = {use: ""}
    if seen.setdefault(use, digest) != digest:
        seen[use] = digest
        _edition += 1
        jax.clear_caches()
    return digest


def edition() -> int:
    """How often a user's code has been seen to change. Our own caches are keyed by it."""
    return _edition


def widest_array(program: Any) -> int:
    """The largest array on the common path. Work inside a loop counts for less: it may never run."""
    sizes = [1]
    for equation in equations_of(program).eqns:
        sizes += [math.prod(getattr(variable.aval, "shape", ())) for variable in equation.outvars]
        discount = 16 if equation.primitive.name == "while" else 1
        sizes += [widest_array(inner) // discount for inner in inner_programs(equation)]
    return max(sizes)
