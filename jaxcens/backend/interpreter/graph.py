"""A traced program as one graph of NumPy calls.

Calls are inlined, equal operations become one node, constants are folded, and a node belongs to the
outermost loop that it can. Differentiated code repeats itself, and counts on a compiler for this.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxcens.backend.deferred import OverLanes
from jaxcens.backend.equations import CALLS, frozen, scan_counts
from jaxcens.backend.interpreter.arrays import Shape, rearranging
from jaxcens.backend.interpreter.batching import Batcher
from jaxcens.backend.interpreter.elementwise import COMMUTATIVE, Operation, elementwise
from jaxcens.backend.interpreter.fallback import as_stored, is_key, left_to_jax, stored_type
from jaxcens.backend.interpreter.hot_spots import (
    TURNS_OF_A_LOOP,
    TURNS_OF_AN_INNER_LOOP,
    VIEWS,
    Account,
    Compiler,
)
from jaxcens.backend.interpreter.settings import has_known_settings

_IDENTITIES = frozenset(
    {"fence", "optimization_barrier", "stop_gradient", "copy", "random_wrap", "random_unwrap"}
)
# What may be compiled as one.
_STRETCHES = frozenset({*CALLS, "deferred", "while", "scan"})
_LARGEST_FOLDED = 4096
_CONSTANT = 0


class Node:
    """A value. `depth` is 0 for a constant, 1 in the program itself, and one more inside each loop.

    `shape` is that of the array that is really held, which may need broadcasting to its type's shape.
    """

    __slots__ = ("depth", "number", "operands", "operation", "shape", "value")

    def __init__(
        self, number: int, depth: int, shape: Shape, operation: Any = None, operands: Sequence["Node"] = ()
    ) -> None:
        self.number, self.depth, self.shape = number, depth, shape
        self.operation, self.operands = operation, operands
        self.value: Any = None


class Block(NamedTuple):
    """A program, or the inside of a loop or a branch."""

    depth: int
    inputs: list[Node]
    outputs: list[Node]


class Control(NamedTuple):
    """The operation of a `while`, `scan` or `cond`. `settings` are the primitive's."""

    kind: str
    blocks: list[Block]
    settings: dict[str, Any]


class Graph:
    """`later(compiler, function, types)` gives an operation that traces and interprets a function when it is
    first run. With a `compiler`, a loop or a call that is a hot spot becomes one node."""

    def __init__(self, later: Callable[..., Operation], compiler: Compiler | None) -> None:
        self._later, self._compiler, self._account = later, compiler, Account()
        # How often a node of each depth is expected to run.
        self._times = [compiler.runs if compiler else 1.0]
        # The same, but with a single turn of each `while`, which may well have none.
        self._turns, self._chances = TURNS_OF_A_LOOP, self._times[0]
        self._numbers = itertools.count()
        self._seen: dict[Hashable, Any] = {}
        self._depth = _CONSTANT

    def block(self, program: Any, outer: Sequence[Node] = (), turns: int = 1) -> Block:
        """The first of the program's arguments are `outer`, and the rest are the block's inputs."""
        self._depth += 1
        self._times.append(self._times[-1] * turns)
        types = map(stored_type, program.in_avals[len(outer) :])
        inputs = [Node(next(self._numbers), self._depth, each.shape) for each in types]
        results = list(map(self._whole, self._inline(program, [*outer, *inputs]), program.out_avals))
        self._depth -= 1
        self._times.pop()
        return Block(self._depth + 1, inputs, results)

    def _constant(self, value: Any) -> Node:
        is_small = isinstance(value, np.ndarray | np.generic) and value.size <= _LARGEST_FOLDED
        key = (value.dtype, value.shape, value.tobytes()) if is_small else id(value)
        if key not in self._seen:
            self._seen[key] = Node(next(self._numbers), _CONSTANT, getattr(value, "shape", ()))
            self._seen[key].value = value
        return self._seen[key]

    def _node(
        self, key: tuple[Any, ...], shape: Shape, make: Callable[[], Operation], operands: Sequence[Node]
    ) -> Node:
        """The node that `key` names, which is made unless there is one. A key starts with a name."""
        node = self._seen.get(key)
        if node is None:
            depth = max((operand.depth for operand in operands), default=_CONSTANT)
            if depth == _CONSTANT and math.prod(shape) <= _LARGEST_FOLDED:
                node = self._constant(make()(*(operand.value for operand in operands)))
            else:
                node = Node(next(self._numbers), max(depth, 1), shape, make(), operands)
                largest = 0 if key[0] in VIEWS else max(math.prod(x.shape) for x in (node, *operands))
                self._account = self._account.with_operation(largest, self._times[node.depth])
            self._seen[key] = node
        return node

    def _whole(self, node: Node, typed: Any) -> Node:
        shape = stored_type(typed).shape
        if node.shape == shape:
            return node
        return self._node(("whole", shape, node), shape, lambda: _broadcaster(shape), [node])

    def _parts(self, node: Node, types: Sequence[Any]) -> list[Node]:
        """The results of an operation that has several."""
        return [
            self._node(("part", index, node), stored_type(each).shape, lambda p=index: lambda x: x[p], [node])  # type: ignore[misc]
            for index, each in enumerate(types)
        ]

    def _inline(self, program: Any, arguments: Sequence[Node]) -> list[Node]:
        jaxpr = program.jaxpr
        held = [
            self._constant(as_stored(x, v.aval)) for x, v in zip(program.consts, jaxpr.constvars, strict=True)
        ]
        found = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*held, *arguments], strict=True))

        def read(variable: Any) -> Node:
            if isinstance(variable, core.Literal):
                return self._constant(as_stored(variable.val, variable.aval))
            return found[variable]

        for equation in jaxpr.eqns:
            found.update(
                zip(equation.outvars, self._results(equation, [*map(read, equation.invars)]), strict=True)
            )
        return list(map(read, jaxpr.outvars))

    def _call(self, program: Any, operands: list[Node]) -> list[Node]:
        key = (id(program), *operands)
        if key not in self._seen:
            self._seen[key] = self._inline(program, operands), program
        return self._seen[key][0]

    def _expanded(self, equation: core.JaxprEqn, expand: Callable[..., Any]) -> Any:
        """The program of a primitive that stands for the function `expand`."""
        key = ("expanded", id(equation))
        if key not in self._seen:
            self._seen[key] = jax.make_jaxpr(expand)(*(variable.aval for variable in equation.invars))
        return self._seen[key]

    def _results(self, equation: core.JaxprEqn, operands: list[Node]) -> list[Node]:
        if self._compiler is None or equation.primitive.name not in _STRETCHES:
            return self._interpreted(equation, operands)
        before, seen = self._account, len(self._seen)
        results = self._interpreted(equation, operands)
        passed = itertools.chain(equation.invars, equation.outvars)
        gain = self._account.since(before).further_gain(passed, self._times[-1])
        if gain <= 0:
            return results
        # Later equations must not share these nodes, or the interpreter would run them after all.
        while len(self._seen) > seen:
            self._seen.popitem()
        self._account = self._account._replace(gained=self._account.gained + gain)
        return self._hot_spot(equation, operands, self._compiler)

    def _hot_spot(self, equation: core.JaxprEqn, operands: list[Node], compiler: Compiler) -> list[Node]:
        operands = list(map(self._whole, operands, [variable.aval for variable in equation.invars]))
        code = (equation.primitive, frozen(equation.params), *(variable.aval for variable in equation.invars))
        if (key := ("hot spot", code, *operands)) not in self._seen:
            depth = max([1, *(operand.depth for operand in operands)])
            operation = self._seen.setdefault(code, compiler(equation))
            self._seen[key] = Node(next(self._numbers), depth, (), operation, operands)
        return self._parts(self._seen[key], [variable.aval for variable in equation.outvars])

    def _interpreted(self, equation: core.JaxprEqn, operands: list[Node]) -> list[Node]:
        name, settings = equation.primitive.name, equation.params
        if name in CALLS:
            return self._call(settings[CALLS[name]], operands)
        if name == "call_hi_primitive":
            expand = functools.partial(equation.primitive.to_lojax, **settings)  # type: ignore[attr-defined]
            return self._call(self._expanded(equation, expand), operands)
        if name == "deferred" and isinstance(lanes := settings["function"], OverLanes):
            all_wide = (True,) * len(equation.outvars)
            return self._inline(Batcher(lanes.count).program(lanes.program, lanes.wide, all_wide), operands)
        if name == "deferred" and settings["at_once"]:
            return self._call(self._expanded(equation, settings["function"]), operands)
        if name in _IDENTITIES:
            return operands
        if not equation.outvars:
            return []
        if not has_known_settings(equation):
            return self._in_full(equation, operands, has_a_rule=False)
        if name in ("while", "scan", "cond"):
            return self._control(equation, operands)
        has_keys = any(is_key(variable.aval) for variable in equation.invars)
        lazy = None if has_keys or equation.primitive.multiple_results else self._lazy(equation, operands)
        return [lazy] if lazy else self._in_full(equation, operands, has_a_rule=not has_keys)

    def _lazy(self, equation: Any, operands: list[Node]) -> Node | None:
        """An operation that can work on its operands as they are held, however much smaller that is."""
        name, result = equation.primitive.name, equation.outvars[0].aval
        if name == "broadcast_in_dim":
            return self._spread(operands[0], equation.params["broadcast_dimensions"], result.ndim)
        given = [variable.aval.dtype for variable in equation.invars]
        if name == "convert_element_type" and given[0] == result.dtype:
            return operands[0]
        operation = elementwise(name, equation.params, given, result.dtype)
        if operation is None:
            return None
        if name == "mul" and (other := _beside_a_one(operands)):
            return other
        if name in COMMUTATIVE:
            name, operands = name.removesuffix("_any"), sorted(operands, key=lambda node: node.number)
        key = (name, result.dtype, equation.params.get("y"), *operands)
        return self._node(key, _joint_shape(operands), lambda: operation, operands)

    def _spread(self, node: Node, axes: Sequence[int], rank: int) -> Node:
        """A broadcast only lines the axes up. What is held as a scalar stays one."""
        sizes = dict(zip(axes, node.shape, strict=False))
        shape = tuple(sizes.get(axis, 1) for axis in range(rank))
        if node.shape in ((), shape):
            return node
        return self._node(("reshape", shape, node), shape, lambda: lambda x: x.reshape(shape), [node])

    def _in_full(self, equation: core.JaxprEqn, operands: list[Node], has_a_rule: bool) -> list[Node]:
        name, settings = equation.primitive.name, equation.params
        given, results = (
            [variable.aval for variable in each] for each in (equation.invars, equation.outvars)
        )
        operands = list(map(self._whole, operands, given))

        def make() -> Operation:
            if name == "deferred":
                compiler = self._compiler and self._compiler.rarely(self._chances * settings["most_calls"])
                return self._later(compiler, settings["function"], given)
            known = rearranging(name, settings, given, results[0]) if has_a_rule else None
            return known or left_to_jax(equation)

        self._account = self._account.with_primitive(name)
        is_several = equation.primitive.multiple_results
        shape = () if is_several else stored_type(results[0]).shape
        node = self._node((name, frozen(settings), *operands), shape, make, operands)
        return self._parts(node, results) if is_several else [node]

    def _control(self, equation: core.JaxprEqn, operands: list[Node]) -> list[Node]:
        name, settings = equation.primitive.name, equation.params
        if name == "while":
            test_end = settings["cond_nconsts"]
            shared_end = test_end + settings["body_nconsts"]
            turns, self._turns = self._turns, TURNS_OF_AN_INNER_LOOP
            blocks = [
                self.block(settings["cond_jaxpr"], operands[:test_end], turns),
                self.block(settings["body_jaxpr"], operands[test_end:shared_end], turns),
            ]
            self._turns = turns
            passed = slice(shared_end, None)
        elif name == "scan":
            shared, carried = scan_counts(settings, operands)
            chances, self._chances = self._chances, self._chances * settings["length"]
            blocks = [self.block(settings["jaxpr"], operands[:shared], settings["length"])]
            self._chances = chances
            passed = slice(shared, None)
            stacked = list(map(stored_type, settings["jaxpr"].out_avals[carried:]))
            settings = settings | {"num_carry": carried, "stacked": stacked}
        else:
            blocks, passed = [self.block(branch, operands[1:]) for branch in settings["branches"]], slice(1)
        arguments = list(map(self._whole, operands[passed], [v.aval for v in equation.invars[passed]]))
        depth = max([1, *(operand.depth for operand in operands)])
        node = Node(next(self._numbers), depth, (), Control(name, blocks, settings), arguments)
        return self._parts(node, [variable.aval for variable in equation.outvars])


def _broadcaster(shape: Shape) -> Operation:
    if math.prod(shape) > _LARGEST_FOLDED:
        return lambda x: np.broadcast_to(x, shape)
    # For a small array, a copy is quicker than a view.
    return lambda x: np.full(shape, x)


def _joint_shape(operands: Sequence[Node]) -> Shape:
    shapes = {operand.shape for operand in operands} - {()}
    return np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())


def _beside_a_one(factors: Sequence[Node]) -> Node | None:
    """Every derivative starts as a product with 1."""
    for factor, other in (factors, factors[::-1]):
        if factor.depth == _CONSTANT and factor.shape == () and factor.value == 1:
            return other
    return None
