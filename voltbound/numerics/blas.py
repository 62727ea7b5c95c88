"""Call the BLAS and LAPACK of SciPy from a kernel. The address is an argument, so that the kernel can be cached."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic


@cache
def gemm_address() -> int:
    return int(get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


@cache
def lapack_address(name: str) -> int:
    return int(get_cython_function_address("scipy.linalg.cython_lapack", name))


def _lapack(_: Any, address: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(signature.args[1], cgutils.unpack_tuple(builder, values[1]), strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in given]
        routine = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.none(address, arrays), generate


# lapack(address, arrays) calls a routine with a pointer to each array. A number is an array of one entry.
lapack = cast(Callable[..., None], intrinsic(_lapack))


def _gemm(_: Any, address: Any, shape: Any, alpha: Any, a: Any, b: Any, beta: Any, c: Any, strides: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def stored(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        m, n, k, lda, ldc = (
            stored(builder.trunc(number, ir.IntType(32)))
            for numbers in (values[1], values[7])
            for number in cgutils.unpack_tuple(builder, numbers)
        )
        first, second, product = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (3, 4, 6))
        plain, transposed = (stored(ir.IntType(8)(ord(letter))) for letter in "NT")
        arguments = [plain, transposed, m, n, k, stored(values[2]), first.data, lda, second.data, lda]
        arguments += [stored(values[5]), product.data, ldc]
        routine = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), arguments)
        return context.get_dummy_value()

    sizes, steps = types.UniTuple(types.int64, 3), types.UniTuple(types.int64, 2)
    return types.none(address, sizes, alpha, a, b, beta, c, steps), generate


# gemm(address, (m, n, k), alpha, A, B, beta, C, (stride of A and B, stride of C)) sets C to alpha A B' + beta C.
# The matrices are stored by columns, and C is m by n.
gemm = cast(Callable[..., None], intrinsic(_gemm))
