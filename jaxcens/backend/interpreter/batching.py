"""`jax.vmap` of a traced program, for the interpreter alone.

JAX would trace every equation again, and the inside of a loop several times, which takes as long as all the
rest of the wait. Most equations only need a first axis added to their types. For the others JAX's own rule is
traced, one equation at a time. A value is *wide* if it has that axis.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend import core

from jaxcens.backend.equations import CALLS, ELEMENTWISE, apply_equation, frozen, scan_counts
from jaxcens.backend.interpreter.fallback import is_key
from jaxcens.backend.interpreter.settings import has_known_settings

Flags = tuple[bool, ...]

# The setting that counts axes, for each primitive that needs no other change.
_AXES = {
    **dict.fromkeys(("reduce_sum", "reduce_max", "reduce_min", "reduce_or", "reduce_and"), "axes"),
    **dict.fromkeys(("argmax", "argmin"), "axes"),
    **dict.fromkeys(("cumsum", "cumprod", "cummax", "cummin", "split", "stack", "unstack"), "axis"),
    **dict.fromkeys(("squeeze", "rev"), "dimensions"),
    **dict.fromkeys(("concatenate", "sort"), "dimension"),
}
_A_CALL = core.Primitive("jit")
_BROADCAST = jax.make_jaxpr(lambda x: lax.broadcast(x, (2,)))(np.float32(0)).eqns[0]


@dataclasses.dataclass(eq=False, slots=True)
class _Variable:
    aval: Any


class Equation(NamedTuple):
    """As JAX's. A call or a loop holds our own programs, so it has a `function` for JAX to trace."""

    primitive: Any
    params: dict[str, Any]
    invars: Sequence[Any]
    outvars: Sequence[Any]
    function: Callable[..., Any] | None = None


@dataclasses.dataclass(eq=False)
class Program:
    """As JAX's. `wide` says which results are."""

    constvars: Sequence[Any]
    consts: Sequence[Any]
    invars: list[Any]
    eqns: list[Any]
    outvars: list[Any]
    wide: Flags

    @property
    def jaxpr(self) -> "Program":
        return self

    @property
    def in_avals(self) -> list[Any]:
        return [variable.aval for variable in self.invars]

    @property
    def out_avals(self) -> list[Any]:
        return [variable.aval for variable in self.outvars]


def as_function(equation: Any) -> Callable[..., Any]:
    return getattr(equation, "function", None) or functools.partial(apply_equation, equation)


def _vmapped(equation: Any, in_axes: Sequence[int | None], out_axes: Any) -> Callable[..., Any]:
    return jax.vmap(functools.partial(apply_equation, equation), tuple(in_axes), out_axes)


def _axes(wide: Sequence[bool]) -> list[int | None]:
    return [0 if flag else None for flag in wide]


def _either(one: Sequence[bool], other: Sequence[bool]) -> Flags:
    return tuple(a or b for a, b in zip(one, other, strict=False))


class Batcher:
    """It remembers its programs, so that a function which is called again is batched once."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self._known = lanes, dict[Any, Any]()

    def remembered(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def program(self, program: Any, wide: Flags, made_wide: Flags = ()) -> Program:
        """`wide` says which arguments are, and `made_wide` which of the first results must be."""
        key = (program, wide, made_wide if any(made_wide) else ())
        return self.remembered(key, lambda: _Pass(self).over(program, wide, made_wide))


class _Pass:
    """The equations of one batched program, as they are written."""

    def __init__(self, batcher: Batcher) -> None:
        self._batcher, self._lanes = batcher, batcher.lanes
        self._equations: list[Any] = []
        self._wide: dict[Any, _Variable] = {}

    def over(self, program: Any, wide: Flags, made_wide: Flags) -> Program:
        jaxpr = program.jaxpr
        inputs = self._results(jaxpr.invars, wide)
        for equation in jaxpr.eqns:
            if any(wide := self._flags(equation.invars)):
                self._batch(equation, wide)
            else:
                self._equations.append(equation)
        wide = _either(self._flags(jaxpr.outvars), [*made_wide, *[False] * len(jaxpr.outvars)])
        outputs = self._operands(jaxpr.outvars, wide)
        return Program(jaxpr.constvars, program.consts, inputs, self._equations, outputs, wide)

    def _flags(self, variables: Sequence[Any]) -> Flags:
        return tuple(not isinstance(x, core.Literal) and x in self._wide for x in variables)

    def _results(self, variables: Sequence[Any], wide: Sequence[bool]) -> list[Any]:
        for variable, flag in zip(variables, wide, strict=True):
            if flag:
                self._wide[variable] = self._new(variable, (self._lanes, *variable.aval.shape))
        return [self._wide[x] if flag else x for x, flag in zip(variables, wide, strict=True)]

    def _new(self, like: Any, shape: tuple[int, ...]) -> _Variable:
        dtype = like.aval.dtype
        return _Variable(self._batcher.remembered((shape, dtype), lambda: jax.core.ShapedArray(shape, dtype)))

    def _spread(self, variable: Any, shape: tuple[int, ...]) -> Any:
        """Wide, and of this shape in each lane. The interpreter copies nothing for that."""
        (is_wide,), own = self._flags([variable]), variable.aval.shape
        source = self._wide[variable] if is_wide else variable
        if is_wide and own == shape:
            return source
        kept, result = range(0 if is_wide else 1, len(own) + 1), self._new(variable, (self._lanes, *shape))
        settings = _BROADCAST.params | {"shape": result.aval.shape, "broadcast_dimensions": tuple(kept)}
        self._equations.append(Equation(_BROADCAST.primitive, settings, [source], [result]))
        return result

    def _operands(self, variables: Sequence[Any], wide: Sequence[bool]) -> list[Any]:
        return [self._spread(x, x.aval.shape) if flag else x for x, flag in zip(variables, wide, strict=True)]

    def _write(self, equation: Any, operands: list[Any], **changes: Any) -> None:
        results = self._results(equation.outvars, [True] * len(equation.outvars))
        self._equations.append(Equation(equation.primitive, equation.params | changes, operands, results))

    def _write_nested(self, equation: Any, given: Flags, made: Flags, **programs: Any) -> None:
        operands, results = self._operands(equation.invars, given), self._results(equation.outvars, made)
        function = _vmapped(equation, _axes(given), _axes(made))
        self._equations.append(
            Equation(equation.primitive, equation.params | programs, operands, results, function)
        )

    def _write_call(self, equation: Any, program: Any, given: Flags, made: Flags) -> None:
        """A call of the program that stands for the equation."""
        self._write_nested(equation, given, made)
        self._equations[-1] = self._equations[-1]._replace(primitive=_A_CALL, params={"jaxpr": program})

    def _batch(self, equation: Any, wide: Flags) -> None:
        name, settings = equation.primitive.name, equation.params
        if name == "call_hi_primitive":
            expand = functools.partial(equation.primitive.to_lojax, **settings)
            inner = self._traced(equation, expand, [x.aval for x in equation.invars], ())
        else:
            inner = settings[CALLS[name]] if name in CALLS and name != "custom_vmap_call" else None
        if inner is not None:
            program = self._batcher.program(inner, wide)
            return self._write_call(equation, program, wide, program.wide)
        if has_known_settings(equation) and self._by_our_rule(equation, wide):
            return None
        types = [x.aval for x in self._operands(equation.invars, wide)]
        program = self._traced(equation, _vmapped(equation, _axes(wide), 0), types, wide)
        return self._write_call(equation, program, wide, (True,) * len(equation.outvars))

    def _traced(self, equation: Any, function: Callable[..., Any], types: list[Any], wide: Flags) -> Any:
        # The equation is kept, since its settings may be known only by their identity.
        key = (equation.primitive, frozen(equation.params), wide, *types)
        return self._batcher.remembered(key, lambda: (jax.make_jaxpr(function)(*types), equation))[0]

    def _by_our_rule(self, equation: Any, wide: Flags) -> bool:
        name, settings = equation.primitive.name, equation.params
        if name == "while":
            self._while(equation, wide)
        elif name == "scan":
            self._scan(equation, wide)
        elif name == "cond" and not wide[0]:
            each = [self._batcher.program(branch, wide[1:]).wide for branch in settings["branches"]]
            made = functools.reduce(_either, each)
            branches = tuple(self._batcher.program(branch, wide[1:], made) for branch in settings["branches"])
            self._write_nested(equation, wide, made, branches=branches)
        elif any(is_key(variable.aval) for variable in (*equation.invars, *equation.outvars)):
            return False
        elif name in ELEMENTWISE or name == "stop_gradient":
            shape = equation.outvars[0].aval.shape
            if any(len(x.aval.shape) not in (0, len(shape)) for x in equation.invars):
                return False
            self._write(equation, [self._spread(x, shape) for x in equation.invars])
        elif (changes := self._moved_settings(equation)) is not None:
            self._write(equation, self._operands(equation.invars, [True] * len(wide)), **changes)
        else:
            return False
        return True

    def _moved_settings(self, equation: Any) -> dict[str, Any] | None:
        name, settings, lanes = equation.primitive.name, equation.params, self._lanes

        def later(key: str) -> Any:
            return tuple(x + 1 for x in settings[key]) if np.iterable(settings[key]) else settings[key] + 1

        match name:
            case "broadcast_in_dim":
                kept = (0, *later("broadcast_dimensions"))
                return {"shape": (lanes, *settings["shape"]), "broadcast_dimensions": kept}
            case "reshape":
                return {"new_sizes": (lanes, *settings["new_sizes"])}
            case "transpose":
                return {"permutation": (0, *later("permutation"))}
            case "slice":
                return {
                    "start_indices": (0, *settings["start_indices"]),
                    "limit_indices": (lanes, *settings["limit_indices"]),
                    "strides": settings["strides"] and (1, *settings["strides"]),
                }
        return {_AXES[name]: later(_AXES[name])} if name in _AXES else None

    def _steady(self, body: Any, before: Flags, carried: Flags, after: Flags = ()) -> Flags:
        """What is carried is wide once any turn makes it so."""
        while (
            more := _either(carried, self._batcher.program(body, before + carried + after).wide)
        ) != carried:
            carried = more
        return carried

    def _while(self, equation: Any, wide: Flags) -> None:
        settings, batched = equation.params, self._batcher.program
        test, body = settings["cond_jaxpr"], settings["body_jaxpr"]
        first, second = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]
        tested, shared = wide[:first], wide[first:second]
        carried = self._steady(body, shared, wide[second:])
        # Lanes that stop at different turns end with different values.
        if batched(test, tested + carried).wide[0]:
            carried = (True,) * len(carried)
        test, body = batched(test, tested + carried), batched(body, shared + carried, carried)
        self._write_nested(equation, tested + shared + carried, carried, cond_jaxpr=test, body_jaxpr=body)

    def _swapped(self, source: Any, result: Any = None) -> Any:
        """With its first two axes exchanged."""
        first, second, *rest = source.aval.shape
        result, order = result or self._new(source, (second, first, *rest)), (1, 0, *range(2, len(rest) + 2))
        self._equations.append(Equation(lax.transpose_p, {"permutation": order}, [source], [result]))
        return result

    def _scan(self, equation: Any, wide: Flags) -> None:
        """What has a row for each turn keeps the turns on its first axis."""
        settings = equation.params
        first, count = scan_counts(settings, list(range(len(wide))))
        shared, rows = wide[:first], wide[first + count :]
        carried = self._steady(settings["jaxpr"], shared, wide[first : first + count], rows)
        given = shared + carried + rows
        body = self._batcher.program(settings["jaxpr"], given, carried)
        in_axes, out_axes = (
            [(int(index >= start) if flag else None) for index, flag in enumerate(flags)]
            for flags, start in ((given, first + count), (body.wide, count))
        )
        operands, results = self._operands(equation.invars, given), self._results(equation.outvars, body.wide)
        operands = [self._swapped(x) if axis else x for x, axis in zip(operands, in_axes, strict=True)]
        stacks = [
            self._new(x, (settings["length"], *row.shape)) if axis else x
            for x, row, axis in zip(results, body.out_avals, out_axes, strict=True)
        ]
        function = _vmapped(equation, in_axes, out_axes)
        self._equations.append(
            Equation(equation.primitive, settings | {"jaxpr": body}, operands, stacks, function)
        )
        for stack, result, axis in zip(stacks, results, out_axes, strict=True):
            if axis:
                self._swapped(stack, result)
