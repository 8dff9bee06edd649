"""numba's dispatcher, without the work that no run needs.

numba gives every function a wrapper for Python, optimises it and generates its machine code. It then links a
copy into each caller and does all that again. Here a function that a kernel calls, be it ours or numba's own
version of a NumPy function, stops at LLVM's intermediate code, and only the copy is finished.
"""

import gc
import itertools
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core import bytecode, codegen, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from vtrack.core.kernels import ahead
from vtrack.core.kernels.cache import KernelCache

# Fast math stays off: with it, freshly compiled and cached code round differently.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_WRAPPER_PREFIX = "_ZN7cpython"
_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"


def _count_apart() -> None:
    """numba tells functions of one name apart by a counter, and code of many processes is linked."""
    bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


_count_apart()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_apart)


class _Cached(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=_OPTIONS | options)
        self._cache = KernelCache(self)


class Kernel(_Cached):
    """A function that is compiled on first use, separately for calls from Python and from kernels."""

    @cached_property
    def _callee(self) -> Any:
        return _Cached(self.py_func, self.targetoptions | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> types.Dispatcher:
        return types.Dispatcher(self._callee)

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    @property
    def cache_folder(self) -> Path | None:
        return self._cache.folder

    def takes(self, arguments: int) -> bool:
        return bool(self.py_func.__code__.co_argcount == arguments)

    def is_cached(self, signature: Any) -> bool:
        return bool(self._cache.holds(signature))

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            if self.is_cached(sig):
                # Stored code needs only the runtime, and the rest of numba takes half a second to load.
                rtsys.initialize(self.targetctx)
                return super().compile(sig)
            ahead.note_miss()
            with _lean_compiler(self.targetctx), self._cache.claim(sig, wait=True):
                return super().compile(sig)

    def compile_unless_claimed(self, signature: Any) -> None:
        """Fill the cache, unless another process has done so or is doing so."""
        with global_compiler_lock, self._cache.claim(signature, wait=False) as claimed:
            if claimed and not self.is_cached(signature):
                with _lean_compiler(self.targetctx):
                    super().compile(signature)


class _Library(codegen.JITCodeLibrary):
    """The LLVM module of one function."""

    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name != "cfunc_wrapper":
            super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        # numba sets up a pipeline even for a declaration, and a wrapper is optimised with its module anyway.
        ll_module.data_layout = self._codegen._data_layout
        bodies = [
            f for f in ll_module.functions if not (f.is_declaration or f.name.startswith(_WRAPPER_PREFIX))
        ]
        if bodies:
            super()._optimize_functions(_Functions(ll_module, bodies))

    def _optimize_final_module(self) -> None:
        if not self._is_only_linked():
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._shared_module is None and self._is_only_linked():
            self._finalize_dynamic_globals()
            self._finalized = True
            self._get_module_for_linking()
            # numba stores a pointer in each environment variable, so these alone become machine code.
            empty = self._codegen._create_empty_module(self.name)
            self._final_module = llvm.parse_assembly("\n".join(map(str, [empty, *self._environments()])))
        super()._finalize_final_module()

    def _environments(self) -> list[Any]:
        return [v for v in self._final_module.global_variables if v.name.startswith(_ENVIRONMENT_PREFIX)]

    def _is_only_linked(self) -> bool:
        wrapped = any(function.name.startswith(_WRAPPER_PREFIX) for function in self._final_module.functions)
        return not wrapped and bool(self._environments())


class _Functions:
    """A module that shows only some of its functions."""

    def __init__(self, module: Any, functions: list[Any]) -> None:
        self._module = module
        self.functions = functions

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


@contextmanager
def _lean_compiler(context: Any) -> Iterator[None]:
    """Only under the compiler's lock, so that a program's own numba functions are compiled as usual."""
    context.refresh()
    generator, collecting = context.codegen(), gc.isenabled()
    usual, generator._library_class = generator._library_class, _Library
    # The compiler makes millions of objects, which the collector would search again and again.
    gc.disable()
    try:
        yield
    finally:
        generator._library_class = usual
        if collecting:
            gc.enable()
