"""Which loops and calls of an interpreted program are worth compiling.

XLA takes about as long over an operation on one number as over one on a million. Most of a program is the
first kind, and most of its running time the second. The choice rests on shapes alone and never on a clock,
because the two routes differ in their last digits.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from jaxcens.backend.interpreter.elementwise import Operation

# In seconds: what NumPy takes beyond compiled code, for a call and for an element.
_CALL, _ELEMENT = 1.5e-6, 6e-10
# In seconds: to compile anything and each operation, to call the result, and to pass an element.
_COMPILING, _COMPILING_AN_OPERATION, _COMPILED_CALL, _PASSING = 0.2, 2e-3, 1e-4, 1e-9
# A function that is not traced yet is taken to have so many operations.
_OPERATIONS_OF_A_DEFERRED = 1000
# A `while` is taken to run so many times: by itself, and inside another.
TURNS_OF_A_LOOP, TURNS_OF_AN_INNER_LOOP = 6, 2
# These copy nothing in NumPy.
VIEWS = frozenset({"reshape", "whole", "part", "squeeze", "transpose", "slice", "rev", "unstack", "split"})


class Compiler(Protocol):
    """It is hashable. `runs` is how often the whole program is expected to run."""

    @property
    def runs(self) -> float: ...

    def __call__(self, equation: Any) -> Operation:
        """The equation as compiled code. The operation has a method `prepare`, which starts the compiling."""

    def rarely(self, chances: float) -> "Compiler":
        """The compiler for a function that is reached at only some of so many chances."""


class Account(NamedTuple):
    """Of a stretch of a program. `saved` is what compiling all of it would take off its running time, and
    `gained` is what its hot spots already gain. `barriers` counts what must stay with the interpreter."""

    operations: int = 0
    saved: float = 0.0
    gained: float = 0.0
    barriers: int = 0

    def with_operation(self, elements: int, times: float) -> "Account":
        saved = self.saved + times * (_CALL + elements * _ELEMENT)
        return Account(self.operations + 1, saved, self.gained, self.barriers)

    def with_primitive(self, name: str) -> "Account":
        """XLA must compile a deferred function though it may never be reached, and it sorts slowly."""
        unseen = _OPERATIONS_OF_A_DEFERRED if name == "deferred" else 0
        return self._replace(operations=self.operations + unseen, barriers=self.barriers + (name == "sort"))

    def since(self, earlier: "Account") -> "Account":
        return Account._make(now - then for now, then in zip(self, earlier, strict=True))

    def further_gain(self, passed: Iterable[Any], times: float) -> float:
        """From compiling the stretch as one, whose operands and results are the variables `passed`."""
        if self.barriers or self.saved < _COMPILING:
            return 0.0
        elements = sum(math.prod(variable.aval.shape) for variable in passed)
        calling = times * (_COMPILED_CALL + elements * _PASSING)
        return self.saved - calling - _COMPILING - self.operations * _COMPILING_AN_OPERATION - self.gained
