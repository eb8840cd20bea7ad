"""SciPy's BLAS and LAPACK for kernels. Unlike `np.dot`, these write in place and cost no time to compile.

Matrices are contiguous float or complex arrays of one type. None may be empty.
"""

import re
from importlib import import_module
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from fdcf_gym.support.jit import compiled
from fdcf_gym.support.types import Array

_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}
_PLAIN, _TRANSPOSED, _UPPER = map(ord, "NTU")


def check_integer_width(signature: str) -> None:
    """Refuse a SciPy built with 64-bit BLAS integers (ILP64), since kernels pass 32-bit ones."""
    if not re.search(r"[( ]int \*", signature):
        raise ImportError(
            "This SciPy's BLAS does not take 32-bit integers, which fdcf-gym's compiled code needs. "
            "Install SciPy's wheel from PyPI, or build SciPy with -Dcython-blas-abi=lp64."
        )


def _routine(library: str, name: str) -> Any:
    """A numba intrinsic that calls a BLAS or LAPACK routine, in the precision of its arrays.

    It takes a tuple of the Fortran arguments, and returns the last integer one, which in LAPACK is `info`.
    """
    exported = import_module(f"scipy.linalg.cython_{library}").__pyx_capi__
    check_integer_width(repr(exported[f"d{name}"]))  # a Cython capsule is named by its C signature
    for prefix in _PREFIXES.values():  # by name, since an address would not hold in a cached kernel
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
        binding.add_symbol(f"fdcf_{prefix}{name}", address)

    def typed(typing_context: object, arguments: Any) -> Any:
        dtype = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))

        def generate(context: Any, builder: Any, signature: object, values: Any) -> Any:
            pointers = []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True):
                if isinstance(kind, types.Array):
                    pointers.append(context.make_array(kind)(context, builder, value).data)
                    continue
                wanted = types.int32 if isinstance(kind, types.Integer) else dtype
                cast = context.cast(builder, value, kind, wanted)
                pointers.append(cgutils.alloca_once_value(builder, cast))
                if wanted == types.int32:
                    last_integer = pointers[-1]
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            routine = cgutils.get_or_insert_function(builder.module, shape, f"fdcf_{_PREFIXES[dtype]}{name}")
            builder.call(routine, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
            return builder.load(last_integer)

        return types.int32(arguments), generate

    return intrinsic(typed)


_gemm, _syrk, _potrf = _routine("blas", "gemm"), _routine("blas", "syrk"), _routine("lapack", "potrf")


@compiled
def multiply(left: Array, right: Array, out: Array) -> None:
    """out = left @ right"""
    (rows, columns), inner = out.shape, left.shape[1]
    _gemm((_PLAIN, _PLAIN, columns, rows, inner, 1.0, right, columns, left, inner, 0.0, out, columns))


@compiled
def multiply_transposed(left: Array, right: Array, out: Array) -> None:
    """out = left @ right.T"""
    (rows, columns), inner = out.shape, left.shape[1]
    _gemm((_TRANSPOSED, _PLAIN, columns, rows, inner, 1.0, right, inner, left, inner, 0.0, out, columns))


@compiled
def add_gram(factor: float, rows: Array, columns: int, kept: float, out: Array) -> None:
    """out = factor · R @ R.T + kept · out for R = rows[:, :columns], in its top left lower triangle."""
    _syrk((_UPPER, _TRANSPOSED, len(rows), columns, factor, rows, rows.shape[1], kept, out, out.shape[1]))


@compiled
def cholesky(lower: Array) -> bool:
    """Replace a lower triangle by its Cholesky factor. False if the matrix is not positive definite."""
    return bool(_potrf((_UPPER, len(lower), lower, len(lower), 0)) == 0)
