"""Stand-ins for the numbers of a pack of `LANES` policies, in a function that is being written.

Arithmetic on a `Vector` writes an instruction and returns its result. Zeros and ones fold away.
"""

import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, Union

from .processor import lanes

if TYPE_CHECKING:
    from .code import Code

LANES = lanes()
VECTOR = f"<{LANES} x double>"
MASK = f"<{LANES} x i1>"
_WHOLES = f"<{LANES} x i64>"
_FLAGS = "contract nsz"  # allow fused multiply-adds; NaN and infinity keep their meaning

Number: TypeAlias = Union["Vector", float]
Whole: TypeAlias = Union["Integer", int]


class _Traced:
    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to these

    def __init__(self, code: "Code", name: str) -> None:
        self.code = code
        self.name = name


def _is(value: "Number | Whole", constant: float) -> bool:
    return not isinstance(value, _Traced) and value == constant


def vector_text(value: Number) -> str:
    if isinstance(value, Vector):
        return value.name
    return f"splat (double 0x{struct.pack('>d', value).hex().upper()})"


def whole_text(value: Whole) -> str:
    return value.name if isinstance(value, Integer) else str(int(value))


class Condition(_Traced):
    """True or false for the whole pack."""

    def __and__(self, other: "Condition") -> "Condition":
        return Condition(self.code, self.code.pure(f"and i1 {self.name}, {other.name}"))

    def __or__(self, other: "Condition") -> "Condition":
        return Condition(self.code, self.code.pure(f"or i1 {self.name}, {other.name}"))

    def __invert__(self) -> "Condition":
        return Condition(self.code, self.code.pure(f"xor i1 {self.name}, true"))

    def either(self, if_true: Whole, if_false: Whole) -> "Integer":
        text = f"select i1 {self.name}, i64 {whole_text(if_true)}, i64 {whole_text(if_false)}"
        return Integer(self.code, self.code.pure(text))


class Mask(_Traced):
    """True or false in each lane."""

    def _with(self, instruction: str, other: str) -> "Mask":
        return Mask(self.code, self.code.pure(f"{instruction} {MASK} {self.name}, {other}"))

    def __and__(self, other: "Mask") -> "Mask":
        return self._with("and", other.name)

    def __or__(self, other: "Mask") -> "Mask":
        return self._with("or", other.name)

    def __xor__(self, other: "Mask") -> "Mask":
        return self._with("xor", other.name)

    def __invert__(self) -> "Mask":
        return self._with("xor", "splat (i1 true)")

    def either(self, if_true: Number, if_false: Number) -> "Vector":
        text = f"select {MASK} {self.name}, {VECTOR} {vector_text(if_true)}, {VECTOR} {vector_text(if_false)}"
        return Vector(self.code, self.code.pure(text))

    def any(self) -> Condition:
        return Condition(self.code, self.code.intrinsic(f"vector.reduce.or.v{LANES}i1", "i1", (MASK, self.name)))


class Vector(_Traced):
    """A double in each lane. A comparison with NaN is false."""

    def _apply(self, instruction: str, left: Number, right: Number) -> "Vector":
        text = f"{instruction} {_FLAGS} {VECTOR} {vector_text(left)}, {vector_text(right)}"
        return Vector(self.code, self.code.pure(text))

    def _compare(self, predicate: str, other: Number) -> Mask:
        return Mask(self.code, self.code.pure(f"fcmp {predicate} {VECTOR} {self.name}, {vector_text(other)}"))

    def _function(self, name: str) -> "Vector":
        return Vector(self.code, self.code.intrinsic(f"{name}.v{LANES}f64", VECTOR, (VECTOR, self.name)))

    def __add__(self, other: Number) -> "Vector":
        return self if _is(other, 0) else self._apply("fadd", self, other)

    def __sub__(self, other: Number) -> "Vector":
        return self if _is(other, 0) else self._apply("fsub", self, other)

    def __rsub__(self, other: float) -> "Vector":
        return self._apply("fsub", other, self)

    def __mul__(self, other: Number) -> "Vector":
        return self if _is(other, 1) else self._apply("fmul", self, other)

    def __truediv__(self, other: Number) -> "Vector":
        return self._apply("fdiv", self, other) if isinstance(other, Vector) or not other else self * (1 / other)

    def __rtruediv__(self, other: float) -> "Vector":
        return self._apply("fdiv", other, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Vector":
        return Vector(self.code, self.code.pure(f"fneg {_FLAGS} {VECTOR} {self.name}"))

    def __abs__(self) -> "Vector":
        return self._function("fabs")

    def __lt__(self, other: Number) -> Mask:
        return self._compare("olt", other)

    def __le__(self, other: Number) -> Mask:
        return self._compare("ole", other)

    def __gt__(self, other: Number) -> Mask:
        return self._compare("ogt", other)

    def __ge__(self, other: Number) -> Mask:
        return self._compare("oge", other)

    def is_nonzero(self) -> Mask:
        """NaN is not zero."""
        return self._compare("une", 0.0)

    def is_nan(self) -> Mask:
        return self._compare("uno", 0.0)

    def floor(self) -> "Vector":
        return self._function("floor")

    def ceil(self) -> "Vector":
        return self._function("ceil")

    def sqrt(self) -> "Vector":
        return self._function("sqrt")

    def with_bits(self, *steps: tuple[Literal["shl", "lshr", "and", "or"], int]) -> "Vector":
        """The doubles whose bits are these ones' after some shifts and masks."""
        bits = self.code.pure(f"bitcast {VECTOR} {self.name} to {_WHOLES}")
        for instruction, operand in steps:
            bits = self.code.pure(f"{instruction} {_WHOLES} {bits}, splat (i64 {int(operand)})")
        return Vector(self.code, self.code.pure(f"bitcast {_WHOLES} {bits} to {VECTOR}"))


class Integer(_Traced):
    """A whole number that all lanes share: a counter, an index or a size."""

    def _apply(self, instruction: str, other: Whole) -> "Integer":
        return Integer(self.code, self.code.pure(f"{instruction} i64 {self.name}, {whole_text(other)}"))

    def _compare(self, predicate: str, other: Whole) -> Condition:
        return Condition(self.code, self.code.pure(f"icmp {predicate} i64 {self.name}, {whole_text(other)}"))

    def __add__(self, other: Whole) -> "Integer":
        return self if _is(other, 0) else self._apply("add", other)

    def __sub__(self, other: Whole) -> "Integer":
        return self._apply("sub", other)

    def __rsub__(self, other: int) -> "Integer":
        return self * -1 + other

    def __mul__(self, other: Whole) -> "Integer":
        return self if _is(other, 1) else self._apply("mul", other)

    def __mod__(self, other: Whole) -> "Integer":
        return self._apply("urem", other)

    def __rmod__(self, other: int) -> "Integer":
        return Integer(self.code, str(int(other))) % self

    __radd__ = __add__
    __rmul__ = __mul__

    def __lt__(self, other: Whole) -> Condition:
        return self._compare("slt", other)

    def __gt__(self, other: Whole) -> Condition:
        return self._compare("sgt", other)

    def equals(self, other: Whole) -> Condition:
        return self._compare("eq", other)


def dot(weights: Sequence[Number], values: Sequence[Number], start: Number = 0.0) -> Number:
    """`start` plus the sum of the products, without those that are plainly zero."""
    for weight, value in zip(weights, values, strict=True):
        if not (_is(weight, 0) or _is(value, 0)):
            start = start + weight * value
    return start
