"""How kernels are compiled, and how they share the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext
from functools import cache
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import ThreadpoolController

from fdcf_gym.support.kernel_cache import attach_cache, note_source

Function = TypeVar("Function", bound=Callable[..., object])

# All of fast-math but the promise that nothing is NaN or infinite: kernels test for those.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Otherwise the process that compiles calls other copies of the helpers than the cache holds, and
    # its results differ from later processes' in the last bit.
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}

_UNTHREADED_WORK = 2**14  # under this many multiplications BLAS starts no threads, so needs no limit
_WORTH_THREADS_WORK = 2**21  # from this many, its threads pay off


def compiled(function: Function) -> Function:
    """A decorator that compiles a kernel with numba at its first call, and caches the code on disk."""
    note_source(function)
    kernel = numba.njit(**_OPTIONS)(function)
    attach_cache(kernel)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """A decorator that compiles a small helper into its callers, so that their loops vectorise."""
    note_source(function)
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls)

    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """This process's thread pool. It is cached by id, since a fork copies the pool but not its threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="fdcf")


def run_split(
    kernel: Callable[..., None], batch: int, threads: int, *arguments: object, work: int = _UNTHREADED_WORK
) -> None:
    """Call `kernel(start, stop, *arguments)` over a batch, one slice a thread.

    BLAS is held to one thread meanwhile, since its own would fight ours and gain nothing on small matrices.
    `work` is the multiplications of a typical product: one large network leaves BLAS its threads.
    """
    if threads == 1 and not _UNTHREADED_WORK <= work < _WORTH_THREADS_WORK:
        kernel(0, batch, *arguments)
        return
    # A limit that is set by hand would keep other threads from setting theirs; threadpoolctl's does not.
    is_threaded = any(library.get_num_threads() != 1 for library in _blas().lib_controllers)
    futures = []
    with _blas().limit(limits=1) if is_threaded else nullcontext():
        try:
            for part in range(1, threads):
                work_slice = batch * part // threads, batch * (part + 1) // threads
                try:
                    futures.append(_pool(os.getpid()).submit(kernel, *work_slice, *arguments))
                except RuntimeError:  # the pool shuts down with the main thread, which others may outlive
                    kernel(*work_slice, *arguments)
            kernel(0, batch // threads, *arguments)
        finally:
            if futures:
                wait(futures)
    for future in futures:
        future.result()
