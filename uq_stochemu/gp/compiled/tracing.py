"""Write a vectorised loop as Python arithmetic, and have LLVM turn it into machine code in milliseconds.

The loop runs once on stand-ins, whose operators record instructions. Its Python `if`s are settled then, so
each kernel gets code of its own, and its vectors are explicit, so no optimiser has to find them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partialmethod
from typing import Any, TypeAlias

from llvmlite import ir

REAL, INTEGER = ir.DoubleType(), ir.IntType(64)
_LANE = ir.IntType(32)

Number: TypeAlias = "Value | float"


def _element(kind: Any) -> Any:
    return getattr(kind, "element", kind)


def _shaped(element: Any, like: Any) -> Any:
    return ir.VectorType(element, like.count) if isinstance(like, ir.VectorType) else element


def _lanes(positions: Any) -> Any:
    return ir.Constant(ir.VectorType(_LANE, len(positions)), list(positions))


@dataclass(frozen=True, eq=False)
class Value:
    """A real, an integer or a truth value, or a vector of them. A scalar is repeated to meet a vector."""

    builder: Any
    held: Any

    def _matched(self, other: Number) -> tuple[Any, Any]:
        first = self.held
        second = other.held if isinstance(other, Value) else _element(first.type)(other)
        return self._spread(first, second.type), self._spread(second, first.type)

    def _spread(self, held: Any, like: Any) -> Any:
        if isinstance(held.type, ir.VectorType) or not isinstance(like, ir.VectorType):
            return held
        blank = ir.Constant(_shaped(held.type, like), None)
        first = self.builder.insert_element(blank, held, _LANE(0))
        return self.builder.shuffle_vector(first, blank, _lanes([0] * like.count))

    def _combined(self, name: str, other: Number, swap: bool = False) -> "Value":
        operands = self._matched(other)[:: -1 if swap else 1]
        if _element(self.held.type) != REAL:
            return Value(self.builder, getattr(self.builder, name)(*operands))
        return Value(self.builder, getattr(self.builder, f"f{name}")(*operands, flags=["contract"]))

    def _compared(self, symbol: str, other: Number) -> "Value":
        compare = self.builder.fcmp_ordered if _element(self.held.type) == REAL else self.builder.icmp_signed
        return Value(self.builder, compare(symbol, *self._matched(other)))

    def _intrinsic(self, name: str) -> "Value":
        kind, module = self.held.type, self.builder.module
        name = f"llvm.{name}.f64" if kind == REAL else f"llvm.{name}.v{kind.count}f64"
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind]), name)
        return Value(self.builder, self.builder.call(function, [self.held]))

    __add__ = __radd__ = partialmethod(_combined, "add")
    __mul__ = __rmul__ = partialmethod(_combined, "mul")
    __sub__, __rsub__ = partialmethod(_combined, "sub"), partialmethod(_combined, "sub", swap=True)
    __truediv__, __rtruediv__ = partialmethod(_combined, "div"), partialmethod(_combined, "div", swap=True)
    __floordiv__, __mod__ = partialmethod(_combined, "sdiv"), partialmethod(_combined, "srem")
    __and__ = partialmethod(_combined, "and_")
    __lshift__, __rshift__ = partialmethod(_combined, "shl"), partialmethod(_combined, "ashr")
    __lt__, __gt__ = partialmethod(_compared, "<"), partialmethod(_compared, ">")
    __abs__, sqrt = partialmethod(_intrinsic, "fabs"), partialmethod(_intrinsic, "sqrt")

    def __bool__(self) -> bool:
        raise TypeError("A traced value is not known until the loop runs. Use `where`.")

    def where(self, condition: "Value", otherwise: Number) -> "Value":
        return Value(self.builder, self.builder.select(condition.held, *self._matched(otherwise)))

    def at_most(self, limit: Number) -> "Value":
        """NaN stays NaN."""
        limits = Value(self.builder, self._matched(limit)[1])
        return limits.where(self > limit, self)

    def as_real(self) -> "Value":
        return Value(self.builder, self.builder.sitofp(self.held, _shaped(REAL, self.held.type)))

    def as_integer(self, bits: int = 64) -> "Value":
        return Value(self.builder, self.builder.fptosi(self.held, ir.IntType(bits)))

    def reinterpreted(self) -> "Value":
        """The integer with the bits of a real, or the reverse."""
        other = INTEGER if _element(self.held.type) == REAL else REAL
        return Value(self.builder, self.builder.bitcast(self.held, _shaped(other, self.held.type)))

    def sum(self) -> "Value":
        """Over the lanes, whose number is a power of two."""
        held, builder = self.held, self.builder
        while half := held.type.count // 2:
            halves = (builder.shuffle_vector(held, held, _lanes(range(k, k + half))) for k in (0, half))
            held = builder.fadd(*halves, flags=["contract"])
        return Value(builder, builder.extract_element(held, _LANE(0)))


@dataclass(frozen=True, eq=False)
class Block:
    """`width` neighbouring columns from `start`. Those that are not `wanted` are read, and never changed."""

    start: Value
    width: int
    wanted: Value

    def filled(self, value: float) -> Value:
        return Value(self.start.builder, ir.Constant(ir.VectorType(REAL, self.width), [value] * self.width))


@dataclass(frozen=True, eq=False)
class Rows:
    """A float64 matrix with contiguous rows, `stride` apart; a vector is one row.

    A column gives a scalar and a `Block` a vector.
    """

    address: Any
    rows: Value
    columns: Value
    stride: Value

    def __getitem__(self, place: Any) -> Value:
        return Value(self.rows.builder, self.rows.builder.load(self._pointer(place), align=8))

    def __setitem__(self, place: Any, value: Value) -> None:
        self.rows.builder.store(value.held, self._pointer(place), align=8)

    def _offset(self, row: Number, column: Number) -> Value:
        return self.stride * row + column

    def _pointer(self, place: Any) -> Any:
        *row, column = place if isinstance(place, tuple) else (place,)
        kind = REAL
        if isinstance(column, Block):
            kind, column = ir.VectorType(REAL, column.width), column.start
        offset = self._offset(row[0], column) if row else self.stride * 0 + column
        return self.rows.builder.bitcast(
            self.rows.builder.gep(self.address, [offset.held]), kind.as_pointer()
        )


class Columns(Rows):
    """The same with contiguous columns, as LAPACK takes it; a vector is one column."""

    def at(self, row: Number, column: Number) -> Any:
        """The address of an entry."""
        return self._pointer((row, column))

    def part(self, row: Number, column: Number, rows: Value, columns: Value) -> "Columns":
        return Columns(self.at(row, column), rows, columns, self.stride)

    def _offset(self, row: Number, column: Number) -> Value:
        return self.stride * column + row


def give_up_if(condition: Value) -> None:
    """The routine ends here, and its caller gets a `LinAlgError`."""
    with condition.builder.if_then(condition.held):
        condition.builder.ret(INTEGER(1))


def carried(count: Value, step: Callable[..., tuple[Value, ...]], *start: Value) -> tuple[Value, ...]:
    """`state = step(k, *state)` for each k below `count`, from `start`; the last state."""
    loop = _loop(count, start)
    index, *state = next(loop)
    loop.send(step(index, *state))
    return tuple(state)


def each(count: Value) -> Iterator[Value]:
    """`range(count)`, for a body that only writes to matrices."""
    loop = _loop(count, ())
    yield next(loop)[0]
    loop.send(())


def blocks(first: Number, end: Value, width: int) -> Iterator[Block]:
    """Cover the columns from `first` to `end`, which is at least `width`, with no remainder to loop over.

    Blocks count back from the end. The last may reach before `first`, or overlap the one before it.
    """
    lanes = Value(end.builder, ir.Constant(ir.VectorType(REAL, width), list(map(float, range(width)))))
    for turn in each((end - first + (width - 1)) // width):
        stop = end - turn * width
        start = (stop - width).where(stop > width, 0)
        wanted = (lanes > (first - start - 1).as_real()) & (lanes < (stop - start).as_real())
        yield Block(start, width, wanted)


def _loop(count: Value, start: tuple[Value, ...]) -> Any:
    """Yields the index and the state at the top of the body, and is sent the new state at its end."""
    builder, before = count.builder, count.builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    state = []
    for held in (INTEGER(0), *(value.held for value in start)):
        state.append(Value(builder, builder.phi(held.type)))
        state[-1].held.add_incoming(held, before)
    builder.cbranch((state[0] < count).held, body, after)
    builder.position_at_end(body)
    following = yield state
    for old, new in zip(state, (state[0] + 1, *following), strict=True):
        old.held.add_incoming(new.held, builder.block)
    builder.branch(test)
    builder.position_at_end(after)
    yield None
