"""Writes one function, for a pack of policies, by running ordinary Python on stand-ins for its numbers.

What was already worked out is used again, and what a loop does not change is worked out before it. A Python loop is
unrolled, and `Code.loop`, `Code.when` and `Code.repeat` run with the function. A value that is made inside one of those
is gone after it, unless it is put in a `Memory`.
"""

import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, TypeAlias

from .traced import LANES, MASK, VECTOR, Condition, Integer, Number, Vector, Whole, vector_text, whole_text

Holds: TypeAlias = Literal["vectors", "numbers", "integers"]
Shape: TypeAlias = tuple[int | str, ...]  # a name stands for a size that is given with each call
_RESULT = re.compile(r"%v\d+")


class Argument(NamedTuple):
    """An array that the function is called with, found by its `key`. One that is only read may be kept in registers."""

    key: Hashable
    holds: Holds
    shape: Shape
    is_written: bool


class Memory:
    """An array of vectors, or of numbers that all lanes share. No index is checked."""

    def __init__(self, code: "Code", pointer: str, argument: Argument) -> None:
        self._code = code
        self._pointer = pointer
        self._argument = argument
        self._type = {"vectors": VECTOR, "numbers": "double", "integers": "i64"}[argument.holds]

    def _address(self, indices: Whole | tuple[Whole, ...]) -> str:
        first, *others = (indices if isinstance(indices, tuple) else (indices,)) or (0,)
        for index, size in zip(others, self._argument.shape[1:], strict=True):
            first = first * self._code.size(size) + index
        return self._code.pure(f"getelementptr inbounds {self._type}, ptr {self._pointer}, i64 {whole_text(first)}")

    def _load(self, indices: Whole | tuple[Whole, ...]) -> str:
        write = self._code.effect if self._argument.is_written else self._code.pure
        return write(f"load {self._type}, ptr {self._address(indices)}, align 8")

    def _store(self, indices: Whole | tuple[Whole, ...], text: str) -> None:
        self._code.line(f"store {self._type} {text}, ptr {self._address(indices)}, align 8")

    def __getitem__(self, indices: Whole | tuple[Whole, ...]) -> Vector:
        value = self._load(indices)
        if self._argument.holds == "numbers":
            first = self._code.pure(f"insertelement {VECTOR} poison, double {value}, i32 0")
            value = self._code.pure(f"shufflevector {VECTOR} {first}, {VECTOR} poison, <{LANES} x i32> zeroinitializer")
        return Vector(self._code, value)

    def __setitem__(self, indices: Whole | tuple[Whole, ...], value: Number) -> None:
        self._store(indices, vector_text(value))

    def integer(self, *indices: Whole) -> Integer:
        return Integer(self._code, self._load(indices))

    def set_integer(self, indices: Whole | tuple[Whole, ...], value: Whole) -> None:
        self._store(indices, whole_text(value))

    def gathered(self, positions: Vector) -> Vector:
        """From an array of numbers, each lane's own. Every position must be a whole number within it."""
        code = self._code
        indices = code.pure(f"fptosi {VECTOR} {positions.name} to <{LANES} x i32>")
        pointers = code.pure(f"getelementptr double, ptr {self._pointer}, <{LANES} x i32> {indices}")
        arguments = (f"<{LANES} x ptr>", pointers), ("i32", "8"), (MASK, "splat (i1 true)"), (VECTOR, "poison")
        return Vector(code, code.intrinsic(f"masked.gather.v{LANES}f64.v{LANES}p0", VECTOR, *arguments))


class _Block(NamedTuple):
    """The body of a function, a loop or a condition: its lines so far, and the results at hand, by instruction."""

    is_loop: bool
    lines: list[str]
    results: dict[str, str]


class Code:
    """The function `kernel(arguments, pack)`, as it is being written. `pack` is the number of its policies' pack."""

    def __init__(self) -> None:
        self.pack = Integer(self, "%pack")
        self.arguments = dict[Hashable, Argument]()
        self._locals = list[str]()
        self._declarations = dict[str, None]()
        self._blocks = [_Block(False, [], {})]
        self._depths = dict[str, int]()  # of each result, the place in `_blocks` of the one that made it
        self._count = 0

    def _fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def line(self, text: str) -> None:
        self._blocks[-1].lines.append(text)

    def _written(self, instruction: str, depth: int) -> str:
        name = self._fresh("%v")
        self._depths[name] = depth
        self._blocks[depth].lines.append(f"{name} = {instruction}")
        return name

    def effect(self, instruction: str) -> str:
        """Write an instruction, and return the name of its result."""
        return self._written(instruction, len(self._blocks) - 1)

    def pure(self, instruction: str) -> str:
        """Write an instruction whose result never changes, unless that result is at hand.

        It goes before every loop that changes none of its operands, so it must be safe even if that loop never runs.
        """
        for block in self._blocks:
            if instruction in block.results:
                return block.results[instruction]
        least = max((self._depths[name] for name in _RESULT.findall(instruction)), default=0)
        depth = len(self._blocks) - 1
        while depth > least and self._blocks[depth].is_loop:
            depth -= 1
        name = self._blocks[depth].results[instruction] = self._written(instruction, depth)
        return name

    def intrinsic(self, name: str, result: str, *arguments: tuple[str, str]) -> str:
        self._declarations[f"declare {result} @llvm.{name}({', '.join(kind for kind, _ in arguments)})"] = None
        return self.pure(f"call {result} @llvm.{name}({', '.join(map(' '.join, arguments))})")

    def vector(self, value: Number) -> Vector:
        return value if isinstance(value, Vector) else Vector(self, vector_text(value))

    def _argument(self, argument: Argument) -> Memory:
        if self.arguments.setdefault(argument.key, argument) != argument:
            raise TypeError(f"The array {argument.key} is declared in two ways.")
        return Memory(self, f"%a{list(self.arguments).index(argument.key)}", argument)

    def reads(self, key: Hashable, *shape: int | str, holds: Holds = "vectors") -> Memory:
        """An array that the function only reads."""
        return self._argument(Argument(key, holds, shape, is_written=False))

    def writes(self, key: Hashable, *shape: int | str, holds: Holds = "vectors") -> Memory:
        """An array that it may write too."""
        return self._argument(Argument(key, holds, shape, is_written=True))

    def size(self, size: int | str) -> Whole:
        """A whole number that is either known now, or is given by name with each call."""
        return size if isinstance(size, int) else self.reads(size, holds="integers").integer(0)

    def scratch(self, *shape: int | str, holds: Holds = "vectors") -> Memory:
        """An array of the function's own, with no first values. If its size is known, it may stay in registers."""
        count = 1
        for size in shape:
            if isinstance(size, str):
                return self.writes((self._fresh("scratch"), holds, shape), *shape, holds=holds)
            count *= size
        name = self._fresh("%local")
        self._locals.append(f"{name} = alloca [{max(count, 1)} x {'i64' if holds == 'integers' else VECTOR}], align 64")
        return Memory(self, name, Argument(None, holds, shape, is_written=True))

    def variable(self, value: Number) -> Memory:
        """One vector that can change, as `variable[0]`."""
        memory = self.scratch(1)
        memory[0] = value
        return memory

    def counter(self, value: Whole) -> Memory:
        """One whole number that can change, as `counter.integer(0)`."""
        memory = self.scratch(1, holds="integers")
        memory.set_integer(0, value)
        return memory

    def _go_to(self, label: str) -> None:
        self.line(f"br label %{label}")
        self.line(f"{label}:")

    def _branch(self, condition: Condition, otherwise: str) -> None:
        onward = self._fresh("block")
        self.line(f"br i1 {condition.name}, label %{onward}, label %{otherwise}")
        self.line(f"{onward}:")

    @contextmanager
    def _block(self, is_loop: bool) -> Iterator[None]:
        self._blocks.append(_Block(is_loop, [], {}))
        yield
        inner = self._blocks.pop()
        self._blocks[-1].lines.extend(inner.lines)

    @contextmanager
    def when(self, condition: Condition | bool) -> Iterator[None]:
        """Run the block only if the condition holds. One that is known now must be true."""
        if isinstance(condition, bool):
            assert condition
            yield
            return
        after = self._fresh("after")
        self._branch(condition, after)
        with self._block(is_loop=False):
            yield
        self._go_to(after)

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Condition], None]]:
        """Run the block again and again. It is given a function that leaves it unless a condition holds."""
        top = self._fresh("top")
        after = self._fresh("after")
        with self._block(is_loop=True):
            self._go_to(top)
            yield lambda condition: self._branch(condition, after)
        self.line(f"br label %{top}")
        self.line(f"{after}:")

    def loop(self, start: Whole, stop: Whole, backward: bool = False) -> Iterator[Whole]:
        """As `range`, for a `for` statement whose body is written once."""
        if isinstance(start, int) and isinstance(stop, int) and stop - start == 1:
            yield start
            return
        counter = self.counter(start)
        with self.repeat() as go_on_while:
            index = counter.integer(0)
            go_on_while(index < stop)
            yield start + stop - 1 - index if backward else index
            counter.set_integer(0, index + 1)

    def text(self) -> str:
        """The module. No two arrays overlap, which lets LLVM keep their entries in registers."""
        numbers = range(len(self.arguments))
        pointers = "".join(f"ptr noalias %a{number}, " for number in numbers)
        fetches = [
            f"%p{number} = getelementptr ptr, ptr %arguments, i64 {number}\n%a{number} = load ptr, ptr %p{number}"
            for number in numbers
        ]
        body = [f"define internal void @body({pointers}i64 %pack) noinline {{", *self._locals, *self._blocks[0].lines]
        entry = ["define void @kernel(ptr %arguments, i64 %pack) {", *fetches, f"call void @body({pointers}i64 %pack)"]
        return "\n".join([*self._declarations, *body, "ret void\n}", *entry, "ret void\n}"])
