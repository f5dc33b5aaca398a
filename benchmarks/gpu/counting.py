"""The launches and the memory traffic of one call, read from the text of its compiled program.

A kernel's traffic is the size of its operands and results, or of the parts of them that it slices. No cache
is allowed for. A loop counts as often as it turns where the compiler knows that, and otherwise once. Of a
conditional's branches the largest counts.
"""

import math
import re
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", re.DOTALL | re.MULTILINE)
_INSTRUCTION = re.compile(r"^\s*(?:ROOT )?%([\w.-]+) = (.*?) ([\w-]+)\((.*?)\)(?:, (.*))?$", re.MULTILINE)
_ARRAY = re.compile(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]")
_NO_KERNEL = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "add-dependency",
    "opt-barrier",
}
_SLICES, _UPDATES = {"slice", "dynamic-slice", "gather"}, {"dynamic-update-slice", "scatter"}
ENTRY = "ENTRY"


class Counts(NamedTuple):
    launches: float = 0
    device_bytes: float = 0

    def plus(self, other: "Counts", times: float = 1) -> "Counts":
        return Counts(*(own + times * more for own, more in zip(self, other, strict=True)))


class _Instruction(NamedTuple):
    """`sizes` has the bytes of each array in its result. An operand `name#i` is a part of a tuple."""

    name: str
    sizes: list[int]
    operation: str
    operands: list[str]
    settings: str

    def called(self, *keys: str) -> list[str]:
        listed = re.findall(rf"\b(?:{'|'.join(keys)})=(%[\w.-]+|\{{.*?\}})", self.settings)
        return re.findall(r"%([\w.-]+)", " ".join(listed))


def _sizes(types: str) -> list[int]:
    def element(kind: str) -> int:
        return 1 if kind == "pred" else int(re.sub(r"\D", "", kind)) // 8

    arrays = _ARRAY.findall(types)
    return [element(kind) * math.prod(map(int, re.findall(r"\d+", shape))) for kind, shape in arrays]


class Program:
    def __init__(self, text: str) -> None:
        self.computations = {
            ENTRY if is_entry else name: {
                own: _Instruction(
                    own, _sizes(types), operation, re.findall(r"%([\w.#-]+)", operands), settings
                )
                for own, types, operation, operands, settings in _INSTRUCTION.findall(body)
            }
            for is_entry, name, body in _COMPUTATION.findall(text)
        }

    def _size(self, computation: str, operand: str) -> int:
        name, _, part = operand.partition("#")
        sizes = self.computations[computation][name].sizes
        return sizes[int(part)] if part else sum(sizes)

    def _read(self, computation: str, name: str) -> int:
        """The bytes of an array that a kernel's operations read."""
        total = 0
        for user in (each for each in self.computations[computation].values() if name in each.operands):
            if user.operation == "bitcast":
                total += self._read(computation, user.name)
            elif user.operation in _SLICES and user.operands[0] == name:
                total += sum(user.sizes)
            elif not (user.operation in _UPDATES and user.operands[0] == name):
                return self._size(computation, name)
        return min(total, self._size(computation, name))

    def _untouched(self, computation: str, update: _Instruction) -> int:
        """An update writes into its first operand, and leaves the rest of that as it is."""
        written = update.operands[-1 if update.operation == "scatter" else 1]
        return max(sum(update.sizes) - self._size(computation, written), 0)

    def _traffic(self, computation: str, kernel: _Instruction) -> int:
        if not kernel.operation.startswith("fusion"):
            return sum(kernel.sizes) + sum(self._size(computation, name) for name in kernel.operands)
        (fused,) = kernel.called("calls")
        inside = list(self.computations[fused].values())
        read = sum(self._read(fused, each.name) for each in inside if each.operation == "parameter")
        untouched = sum(self._untouched(fused, each) for each in inside if each.operation in _UPDATES)
        return read + max(sum(inside[-1].sizes) - untouched, 0)

    def counts_of(self, computation: str, each: _Instruction) -> Counts:
        if each.operation in _NO_KERNEL or each.operation.endswith("-done"):
            return Counts()
        if each.operation == "conditional":
            branches = each.called("branch_computations", "true_computation", "false_computation")
            return max(map(self.counts, branches), key=lambda counts: counts.device_bytes)
        if each.operation not in ("while", "call"):
            return Counts(1, self._traffic(computation, each))
        known, total = re.search(r'"known_trip_count":\{"n":"(\d+)"', each.settings), Counts()
        for inner in each.called("condition", "body", "to_apply"):
            total = total.plus(self.counts(inner), int(known[1]) if known else 1)
        return total

    def counts(self, computation: str = ENTRY) -> Counts:
        total = Counts()
        for each in self.computations[computation].values():
            total = total.plus(self.counts_of(computation, each))
        return total
