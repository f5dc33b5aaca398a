"""A graph as lists of steps, and running them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens.backend.interpreter.graph import Block, Control, Node

# Smaller arrays are not worth the step that lets go of them.
_LEAST_FREED = 2048
_KEEP_THEIR_TYPE = (np.add, np.subtract, np.multiply, np.divide, np.negative, np.exp, np.log, np.square)

Values = list[Any]
Reads = dict[Node, Sequence[Node]]


class Routine(NamedTuple):
    """A block, ready to run. Each step is (function, where its result goes, where its operands are).

    A loop or a branch has no places for its operands: it is handed all the values.
    """

    inputs: list[int]
    steps: list[tuple[Callable[..., Any], int, tuple[int, ...]]]
    outputs: list[int]

    def __call__(self, values: Values, arguments: Sequence[Any]) -> list[Any]:
        for index, argument in zip(self.inputs, arguments, strict=True):
            values[index] = argument
        # This loop is where the time goes, and indexing beats unpacking for the usual counts.
        for function, result, operands in self.steps:
            count = len(operands)
            if count == 2:
                values[result] = function(values[operands[0]], values[operands[1]])
            elif count == 1:
                values[result] = function(values[operands[0]])
            elif count == 3:
                values[result] = function(values[operands[0]], values[operands[1]], values[operands[2]])
            else:
                values[result] = (
                    function(*[values[index] for index in operands]) if count else function(values)
                )
        return [values[index] for index in self.outputs]


def _while(test: Routine, body: Routine, values: Values, state: list[Any]) -> list[Any]:
    # Under vmap each component of the batch has its own test, and keeps its state once that fails.
    while (going := test(values, state)[0]).any():
        new = body(values, state)
        state = [_where_going(going, *pair) for pair in zip(new, state, strict=True)] if going.ndim else new
    return state


def _where_going(going: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.where(going.reshape(going.shape + (1,) * (new.ndim - going.ndim)), new, old)


def _scan(body: Routine, settings: dict[str, Any], values: Values, arguments: list[Any]) -> list[Any]:
    carried, length = settings["num_carry"], settings["length"]
    state, rows = arguments[:carried], arguments[carried:]
    stacks = [np.empty((length, *each.shape), each.dtype) for each in settings["stacked"]]
    for turn in reversed(range(length)) if settings["reverse"] else range(length):
        results = body(values, [*state, *(row[turn] for row in rows)])
        state = results[:carried]
        for stack, result in zip(stacks, results[carried:], strict=True):
            stack[turn] = result
    return [*state, *stacks]


def _controller(control: Control, routines: list[Routine], operands: list[int]) -> Callable[[Values], Any]:
    def run(values: Values) -> list[Any]:
        arguments = [values[index] for index in operands]
        if control.kind == "while":
            return _while(routines[0], routines[1], values, arguments)
        if control.kind == "scan":
            return _scan(routines[0], control.settings, values, arguments)
        return routines[min(max(int(arguments[0]), 0), len(routines) - 1)](values, [])

    return run


def _nothing(_: Values) -> None:
    return None


class Schedule:
    """Only the nodes that the outputs need are given a place and a step."""

    def __init__(self, block: Block) -> None:
        self._places: dict[Node, int] = {}
        self._start: Values = []
        self._main = self._routine(block)[0]

    def prepare_hot_spots(self) -> None:
        for node in sorted(self._places, key=lambda node: node.number):
            if hasattr(node.operation, "prepare"):
                node.operation.prepare()

    def __call__(self, arguments: Sequence[Any]) -> list[Any]:
        return self._main(list(self._start), arguments)

    def _place(self, node: Node) -> int:
        if node not in self._places:
            self._places[node] = len(self._start)
            self._start.append(node.value)
        return self._places[node]

    def _routine(self, block: Block) -> tuple[Routine, set[Node]]:
        """The block's routine, and the nodes from outside it that it reads."""
        reads: Reads = {}
        controllers, outer, waiting = {}, set(), list(block.outputs)
        while waiting:
            node = waiting.pop()
            if node.depth < block.depth:
                outer.add(node)
            elif node.operation is not None and node not in reads:
                reads[node] = node.operands
                if isinstance(node.operation, Control):
                    routines, inner_reads = zip(*map(self._routine, node.operation.blocks), strict=True)
                    operands = list(map(self._place, node.operands))
                    controllers[node] = _controller(node.operation, list(routines), operands)
                    reads[node] = [*node.operands, *set().union(*inner_reads)]
                waiting += reads[node]
        steps = self._steps(reads, controllers, block)
        return Routine(
            list(map(self._place, block.inputs)), steps, list(map(self._place, block.outputs))
        ), outer

    def _steps(self, reads: Reads, controllers: dict[Node, Any], block: Block) -> list[Any]:
        """Made from the last to the first, so that a value's first mention is its last use."""
        steps: list[Any] = []
        needed_later, unshared = set(block.outputs), _unshared(reads)
        for node in sorted(reads, key=lambda node: -node.number):
            spent = [
                each for each in dict.fromkeys(reads[node]) if each in reads and each not in needed_later
            ]
            spent = [each for each in spent if math.prod(each.shape) >= _LEAST_FREED]
            needed_later.update(reads[node])
            steps += [(_nothing, self._place(each), ()) for each in spent]
            if node in controllers:
                steps.append((controllers[node], self._place(node), ()))
            elif node.operands:
                operation = _in_place(node, [each for each in spent if each in unshared])
                steps.append((operation, self._place(node), tuple(map(self._place, node.operands))))
            else:
                steps.append((lambda _, make=node.operation: make(), self._place(node), ()))
        return steps[::-1]


def _unshared(reads: Reads) -> set[Node]:
    """The arrays of which no view can exist: a ufunc makes them, and only ufuncs read them."""
    made = {node for node in reads if isinstance(node.operation, np.ufunc)}
    return made - {operand for node in reads.keys() - made for operand in reads[node]}


def _in_place(node: Node, spare: list[Node]) -> Callable[..., Any]:
    """Writing over an operand that is done with keeps the work in the cache."""
    ufunc, fitting = node.operation, [each for each in spare if each.shape == node.shape]
    if not fitting or ufunc not in _KEEP_THEIR_TYPE:
        return ufunc
    index = node.operands.index(fitting[0])
    return lambda *operands: ufunc(*operands, operands[index])
