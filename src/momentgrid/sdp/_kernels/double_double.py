"""Machine instructions for arithmetic on a number held as one double, or as the sum of two.

A number is a list of LLVM values, the leading part first. Sums and products of two-part numbers are accurate
to about 1e-32 of their operands, but are left unnormalised: normalise a sum before multiplying it by another.
"""

from llvmlite import ir
from numba.core import cgutils

Parts = list[ir.Value]

_MAY_FUSE = ("contract",)


def call(builder: ir.IRBuilder, name: str, *operands: ir.Value) -> ir.Value:
    """One of LLVM's own functions of doubles or of vectors of them."""
    kind = operands[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), operands)


def constant(like: ir.Value, value: float) -> ir.Constant:
    return ir.Constant(like.type, [value] * like.type.count if isinstance(like.type, ir.VectorType) else value)


def negate(builder: ir.IRBuilder, a: Parts) -> Parts:
    return [builder.fneg(part) for part in a]


def add(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    if len(a) == len(b) == 1:
        return [builder.fadd(a[0], b[0], flags=_MAY_FUSE)]
    total, error = _two_sum(builder, a[0], b[0])
    for trailing in b[1:] + a[1:]:
        error = builder.fadd(error, trailing)
    return [total, error]


def subtract(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    return add(builder, a, negate(builder, b))


def multiply(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    if len(a) == len(b) == 1:
        return [builder.fmul(a[0], b[0], flags=_MAY_FUSE)]
    product = builder.fmul(a[0], b[0])
    error = call(builder, "fma", a[0], b[0], builder.fneg(product))
    for leading, other in ((a[0], b), (b[0], a)):
        for trailing in other[1:]:
            error = call(builder, "fma", leading, trailing, error)
    return [product, error]


def reciprocal(builder: ir.IRBuilder, a: Parts) -> Parts:
    residual = constant(a[0], 1.0)
    guess = builder.fdiv(residual, a[0])
    if len(a) == 1:
        return [guess]
    for part in negate(builder, a):
        residual = call(builder, "fma", part, guess, residual)
    return [guess, builder.fmul(residual, guess)]


def normalise(builder: ir.IRBuilder, a: Parts) -> Parts:
    return a if len(a) == 1 else _two_sum(builder, *a)


def convert(builder: ir.IRBuilder, a: Parts, parts: int) -> Parts:
    """Round to one part, or extend to two."""
    if len(a) == parts:
        return a
    return [builder.fadd(*a)] if parts == 1 else [a[0], constant(a[0], 0.0)]


def _two_sum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> Parts:
    """Knuth's rounded sum with its exact error."""
    total = builder.fadd(a, b)
    from_b = builder.fsub(total, a)
    return [total, builder.fadd(builder.fsub(a, builder.fsub(total, from_b)), builder.fsub(b, from_b))]
