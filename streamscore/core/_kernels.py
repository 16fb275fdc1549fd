"""How kernels are compiled. Each decorator takes the liberties that the arithmetic may take."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

Decorator = Callable[[Callable[..., Any]], Any]
_CACHE_LINE_BYTES = 64


def kernel(*fastmath: str, allocates: bool = True) -> Decorator:
    """A kernel that Python calls. One that makes no array but ``scratch`` is quicker to compile."""
    decorator: Decorator = njit(  # type: ignore[call-overload]
        cache=True,
        nogil=True,
        error_model="numpy",
        fastmath=set(fastmath) or False,
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )
    return decorator


def subkernel(*fastmath: str, allocates: bool = True) -> Decorator:
    """A kernel that only kernels call. Python must not, as it has no wrapper, which would be slow to compile.

    It is always inlined. Otherwise it would exist twice, optimised alone and within its caller, and the last
    bits would depend on whether the caller was compiled or came from the cache.
    """
    decorator: Decorator = njit(  # type: ignore[call-overload]
        error_model="numpy",
        fastmath=set(fastmath) or False,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )
    return decorator


def scratch(count: int, dtype: Any) -> NDArray[Any]:
    """Room on a kernel's stack, for a small ``count`` that is a constant. It lasts until the kernel ends."""
    return np.empty(count, dtype)


@type_callable(scratch)
def _type_scratch(_: Any) -> Any:
    return lambda count, dtype: (
        types.Array(dtype.instance_type, 1, "C") if isinstance(count, types.IntegerLiteral) else None
    )


@lower_builtin(scratch, types.IntegerLiteral, types.NumberClass)
def _lower_scratch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    from numba.np.arrayobj import populate_array

    kind = signature.return_type
    item = context.get_data_type(kind.dtype)
    data = cgutils.alloca_once(builder, item, size=signature.args[0].literal_value)
    data.align = _CACHE_LINE_BYTES
    array, size = context.make_array(kind)(context, builder), context.get_abi_sizeof(item)
    stride = context.get_constant(types.intp, size)
    populate_array(array, data=data, shape=[values[0]], strides=[stride], itemsize=stride, meminfo=None)
    return array._getvalue()
