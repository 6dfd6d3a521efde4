"""Writing LLVM functions with Python's operators.

Only numbers and offsets can be written, so no text of a user's reaches the code.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

REAL, WHOLE = ir.DoubleType(), ir.IntType(64)
ARRAY = REAL.as_pointer()


def _arithmetic(instruction: str, is_reflected: bool = False) -> Callable[[Value, Any], Value]:
    def method(self: Value, other: Any) -> Value:
        builder = self.code.builder
        if self.raw.type == ARRAY:
            return Value(self.code, builder.gep(self.raw, [self.code.raw(other)], inbounds=True))
        a, b = self.raw, self.code.raw(other, self.raw.type)
        if is_reflected:
            a, b = b, a
        if a.type == REAL:
            return Value(
                self.code, getattr(builder, f"f{instruction}")(a, b, flags=self.code.flags)
            )
        return Value(self.code, getattr(builder, instruction)(a, b))

    return method


def _comparison(sign: str) -> Callable[[Value, Any], Value]:
    def method(self: Value, other: Any) -> Value:
        builder = self.code.builder
        compare = builder.fcmp_ordered if self.raw.type == REAL else builder.icmp_signed
        return Value(self.code, compare(sign, self.raw, self.code.raw(other, self.raw.type)))

    return method


class Value:
    """A real, a whole number, a truth, or an array. Any comparison with NaN is false."""

    def __init__(self, code: LlvmFunction, raw: Any) -> None:
        self.code, self.raw = code, raw

    __add__, __radd__ = _arithmetic("add"), _arithmetic("add", True)
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", True)
    __mul__, __rmul__ = _arithmetic("mul"), _arithmetic("mul", True)
    __truediv__, __rtruediv__ = _arithmetic("div"), _arithmetic("div", True)
    __and__, __or__ = _arithmetic("and_"), _arithmetic("or_")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    differs = _comparison("!=")

    def __invert__(self) -> Value:
        return Value(self.code, self.code.builder.not_(self.raw))

    def __neg__(self) -> Value:
        return Value(self.code, self.code.builder.fneg(self.raw))

    def __abs__(self) -> Value:
        return self.code.math("fabs", self)

    def __getitem__(self, index: Value | int) -> Value:
        return Value(self.code, self.code.builder.load((self + index).raw))

    def __setitem__(self, index: Value | int, value: Value | float) -> None:
        self.code.builder.store(self.code.raw(value, REAL), (self + index).raw)


class Variable:
    def __init__(self, code: LlvmFunction, first: Any) -> None:
        self.code, self.kind = code, code.raw(first).type
        self.place = code.entry.alloca(self.kind)
        self.set(first)

    def __call__(self) -> Value:
        return Value(self.code, self.code.builder.load(self.place))

    def set(self, value: Any) -> None:
        self.code.builder.store(self.code.raw(value, self.kind), self.place)

    def widen(self, size: Value) -> None:
        """To the larger of two sizes. As whole numbers their bits vectorise, and NaN is largest."""
        builder = self.code.builder
        bits = Value(self.code, builder.bitcast(abs(size).raw, WHOLE))
        self.set(self.code.larger(self(), bits))

    def widest(self) -> Value:
        return Value(self.code, self.code.builder.bitcast(self().raw, REAL))


class LlvmFunction:
    """It returns a real, and its arrays never overlap. `flags` loosen its arithmetic."""

    def __init__(self, module: Any, name: str, *kinds: Any, flags: tuple[str, ...] = ()) -> None:
        self.module, self.flags = module, flags
        self.function = ir.Function(module, ir.FunctionType(REAL, kinds), name)
        self.function.attributes.add("noinline")
        self.entry = ir.IRBuilder(self.function.append_basic_block())
        self._body = self.function.append_basic_block()
        self.builder = ir.IRBuilder(self._body)
        self.arguments = [Value(self, argument) for argument in self.function.args]
        for argument in (argument for argument in self.function.args if argument.type == ARRAY):
            argument.add_attribute("noalias")

    def raw(self, value: Any, kind: Any = None) -> Any:
        if isinstance(value, Value):
            return value.raw
        kind = kind or {bool: ir.IntType(1), int: WHOLE}.get(type(value), REAL)
        return ir.Constant(kind, float(value) if kind == REAL else int(value))

    def constant(self, value: float) -> Value:
        return Value(self, self.raw(value))

    def finish(self, result: Value | float = 0.0) -> None:
        self.builder.ret(self.raw(result, REAL))
        self.entry.branch(self._body)

    def leave(self, condition: Value, result: Value | float) -> None:
        with self.when(condition):
            self.builder.ret(self.raw(result, REAL))

    def call(self, other: LlvmFunction, *arguments: Any) -> Value:
        pairs = zip(arguments, other.function.args, strict=True)
        return Value(
            self, self.builder.call(other.function, [self.raw(a, b.type) for a, b in pairs])
        )

    def math(self, name: str, *arguments: Any) -> Value:
        """A function of the C library."""
        full = name if name == "tanh" else f"llvm.{name}.f64"
        if full not in self.module.globals:
            declared = ir.Function(
                self.module, ir.FunctionType(REAL, [REAL] * len(arguments)), full
            )
            declared.attributes.add("readnone")
        raws = [self.raw(argument, REAL) for argument in arguments]
        return Value(self, self.builder.call(self.module.globals[full], raws))

    def choose(self, condition: Value, yes: Any, no: Any) -> Value:
        kind = self.raw(yes if isinstance(yes, Value) else no).type
        return Value(
            self, self.builder.select(condition.raw, self.raw(yes, kind), self.raw(no, kind))
        )

    def smaller(self, a: Value, b: Any) -> Value:
        return self.choose(a > b, b, a)

    def larger(self, a: Value, b: Any) -> Value:
        return self.choose(a < b, b, a)

    def when(self, condition: Value) -> Any:
        return self.builder.if_then(condition.raw)

    @contextmanager
    def repeat(self, condition: Callable[[], Value]) -> Iterator[None]:
        test, body, after = (self.function.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(condition().raw, body, after)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(test)
        self.builder.position_at_end(after)

    @contextmanager
    def loop(self, count: Value | int, first: Value | int = 0) -> Iterator[Value]:
        index = Variable(self, first)
        with self.repeat(lambda: index() < count):
            yield index()
            index.set(index() + 1)

    @contextmanager
    def in_any_order(self) -> Iterator[None]:
        """Lets a long sum be added up in several lanes."""
        usual, self.flags = self.flags, ("reassoc", "nsz")
        yield
        self.flags = usual
