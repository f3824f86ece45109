"""A Numba type for eight floats at once, and the decorator that every kernel uses.

The solver's loops are too short for LLVM to vectorise by itself, so they work on eight stages
at a time explicitly. LLVM splits the vector into whatever registers the processor has.
"""

import hashlib
import operator
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from cctmpc_ros.arrays import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_Function = TypeVar("_Function", bound=Callable[..., Any])
_jit = partial(cast(Any, njit), nogil=True, error_model="numpy", _nrt=False)


@cache
def _digest(folder: Path) -> str:
    """Return a digest of the modules in ``folder`` and in this one."""
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]


def kernel(function: _Function) -> _Function:
    """Compile ``function`` without the GIL, and without the means to allocate."""
    return _jit(no_cpython_wrapper=True)(function)


def inline(function: _Function) -> _Function:
    """Compile a kernel into each of its callers, since passing arrays costs more than it does."""
    return _jit(no_cpython_wrapper=True, forceinline=True)(function)


def entry_point(function: _Function, *callees: Any) -> _Function:
    """Compile a kernel that Python calls, and cache it on disk if any folder is writable.

    Numba notices changes only in the function's own file, so the digest of all is in its name.
    ``callees`` are the entry points in other folders that it calls.
    """
    for each in (function, *(callee.py_func for callee in callees)):
        function.__qualname__ += f"_{_digest(Path(each.__code__.co_filename).parent)}"
    try:
        return _jit(cache=True)(function)
    except RuntimeError:
        return _jit(function)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, types.intp), build) if _is_contiguous(array) else None


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_vector(context, builder, arguments[2], value)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return (types.void(array, types.intp, value), build) if _is_contiguous(array) else None


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], shape)
        address = builder.bitcast(_address(context, builder, signature, arguments), byte)
        builder.call(function, [address, number(0), number(2), number(1)])

    return (types.void(array, types.intp), build) if _is_contiguous(array) else None


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def _get(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_entry(context, builder, signature, arguments))
        return context.cast(builder, value, array.dtype, signature.return_type)

    kind = types.float64 if array.dtype == types.float64 else types.intp
    return (kind(array, types.intp), build) if array.layout == "C" else None


@intrinsic
def _put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _entry(context, builder, signature, arguments))

    return (types.void(array, types.intp, types.float64), build) if _is_contiguous(array) else None


@intrinsic
def _splat(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], value)

    return _LANES(value), build


@intrinsic
def _lane(_: Any, value: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_LANES, types.intp), build


@intrinsic
def _sqrt(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(function, arguments)

    return _LANES(_LANES), build


@intrinsic
def _any_below_zero(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.fcmp_ordered("<", arguments[0], _VECTOR([0.0] * WIDTH))
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))

    return types.boolean(_LANES), build


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

        return _LANES(left, right), build

    return apply


def _define(instruction: str, *operators: Any) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def implement(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None

    for each in operators:
        overload(each, strict=False)(implement)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)

# load(array, i) is the i-th group of eight in a contiguous array, whatever the array's shape.
load: Callable[[Array, int], Any] = cast(Any, _load)
store: Callable[[Array, int, Any], None] = cast(Any, _store)
# prefetch(array, i) starts to bring that group into the cache. It may lie outside the array.
prefetch: Callable[[Array, int], None] = cast(Any, _prefetch)
# get(array, i) is its i-th entry, with no care for shape or for negative indices.
get: Callable[[Array, int], Any] = cast(Any, _get)
put: Callable[[Array, int, float], None] = cast(Any, _put)
splat: Callable[[float], Any] = cast(Any, _splat)
lane: Callable[[Any, int], float] = cast(Any, _lane)
any_below_zero: Callable[[Any], bool] = cast(Any, _any_below_zero)
sqrt: Callable[[Any], Any] = cast(Any, _sqrt)
maximum: Callable[[Any, Any], Any] = _binary(
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)


def _zip(first: int) -> Callable[[Any, Any], Any]:
    order = [first + index // 2 + index % 2 * WIDTH for index in range(WIDTH)]
    mask = ir.VectorType(ir.IntType(32), WIDTH)(order)
    return _binary(lambda builder, a, b: builder.shuffle_vector(a, b, mask))


# The lower or the upper halves of two groups, with their lanes taken in turn.
zip_lower, zip_upper = _zip(0), _zip(WIDTH // 2)


@inline
def total(value: Any) -> float:
    """Return the sum of the lanes."""
    front = (lane(value, 0) + lane(value, 4)) + (lane(value, 2) + lane(value, 6))
    return front + ((lane(value, 1) + lane(value, 5)) + (lane(value, 3) + lane(value, 7)))


@kernel
def largest(value: Any) -> float:
    """Return the largest lane."""
    result = lane(value, 0)
    for index in range(1, WIDTH):
        result = max(result, lane(value, index))
    return result
