"""Compiled kernels on disk, each under a digest of everything that went into it.

numba's own cache looks only at a kernel's file, so it misses a change in a kernel that is called or in a
constant that is imported, and any edit to the file discards all its kernels. Here an entry is one file,
`<module>.<kernel>-<argument types and machine>-<code>.kernel`. Neither digest holds a path, a time or a line
number, and a file appears whole or not at all, so processes and installations can share a folder.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize, sigutils, types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.misc.appdirs import AppDirs

from vtrack.core.kernels.locks import try_lock

_SUFFIX = ".kernel"
_MAX_VERSIONS = 4  # of one kernel, so that going back to an earlier branch compiles nothing
_MAX_UNUSED_S = 90 * 86400  # clears out the kernels that were renamed or removed
_MAX_WAIT_S = 60.0  # for another process's kernel; that process may be suspended
_POLL_S = 0.02
_LIBRARIES = ("builtins", "math", "numba", "numpy")  # their versions stand for their contents
_NUMBA_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")

# A kernel reaches the same helpers by many ways.
_function_digests: WeakKeyDictionary[FunctionType, str] = WeakKeyDictionary()


class KernelCache(caching.NullCache):
    """Replaces numba's cache in one kernel's dispatcher. With no writable folder it keeps nothing."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def folder(self) -> Path | None:
        return _folder(Path(self._kernel.py_func.__code__.co_filename).parent)

    def holds(self, sig: Any) -> bool:
        path = self._path(sig)
        return path is not None and path.exists()

    @contextmanager
    def claim(self, sig: Any, *, wait: bool) -> Iterator[bool]:
        """Keeps other processes from compiling the same entry. False if one of them has it."""
        entry, lock, free = self._path(sig), None, True
        if entry is not None:
            until_s = time.monotonic() + (_MAX_WAIT_S if wait else 0)
            with suppress(OSError):
                while (lock := try_lock(entry.with_suffix(".lock"))) is None and time.monotonic() < until_s:
                    time.sleep(_POLL_S)
                free = lock is not None
        try:
            yield free
        finally:
            if entry is not None and lock is not None:
                with suppress(OSError):
                    entry.with_suffix(".lock").unlink()
                os.close(lock)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        path = self._path(sig)
        if path is None:
            return None
        try:
            stored = pickle.loads(path.read_bytes())
        except Exception:  # absent, cut short by a power failure, or naming a class that is gone
            return None
        with suppress(OSError):
            os.utime(path)
        return compiler.CompileResult._rebuild(target_context, *stored)

    def save_overload(self, sig: Any, cres: Any) -> None:
        path = self._path(sig)
        # numba refers to a large global array by its address, which holds in this process only.
        if path is None or cres.library.has_dynamic_globals:
            return
        draft = path.with_name(f"{uuid.uuid4().hex}.draft{_SUFFIX}")
        try:
            draft.write_bytes(serialize.dumps(_stored(self._kernel, cres)))
            draft.replace(path)
            _remove_old_versions(path)
            _remove_unused(path.parent)
        except OSError:  # a full disk must not stop the run
            with suppress(OSError):
                draft.unlink()

    def _path(self, sig: Any) -> Path | None:
        function, folder = self._kernel.py_func, self.folder
        if folder is None:
            return None
        machine = (
            sys.implementation.cache_tag,
            numba.__version__,
            llvmlite.__version__,
            np.__version__,
            [getattr(config, name, None) for name in _NUMBA_SETTINGS],
            self._kernel.targetctx.codegen().magic_tuple(),
        )
        options = sorted(self._kernel.targetoptions.items())
        variant = _digest((machine, options, _described(sigutils.normalize_signature(sig), ())))
        name = f"{function.__module__}.{function.__name__}"
        return folder / f"{name}-{variant}-{_digest(_described(self._kernel, ()))}{_SUFFIX}"


def _stored(kernel: Any, cres: Any) -> tuple[Any, ...]:
    """Of a kernel that only Python calls, the intermediate code is left out, which is slow to load."""
    (name, kind, (machine_code, bitcode)), *rest = cres._reduce()
    if not kernel.targetoptions.get("no_cpython_wrapper"):
        # numba learns from that code which symbols there are.
        symbols = cres.fndesc.llvm_func_name, cres.fndesc.llvm_cpython_wrapper_name
        stubs = "\n".join(f'define void @"{symbol}"() {{ ret void }}' for symbol in symbols)
        bitcode = llvm.parse_assembly(stubs).as_bitcode()
    return (name, kind, (machine_code, bitcode)), *rest


def _digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]


def _described(value: Any, callers: tuple[FunctionType, ...]) -> object:
    """All that numba takes from a value, in a form whose `repr` is the same in every process."""
    if isinstance(value, Dispatcher):
        return _described(value.py_func, callers), sorted(value.targetoptions.items())
    if isinstance(value, _Intrinsic):  # its module may also define types and their operators
        return repr(value), _source_digest(value.__module__)
    if isinstance(value, types.BaseTuple):
        named, members = getattr(value, "instance_class", None), getattr(value, "types", ())
        return _described(named, callers), _described(members, callers)
    if isinstance(value, np.ndarray):
        return value.dtype.descr, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return _described(type(value), callers), [_described(item, callers) for item in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, Enum):
        return _described(type(value), callers), value.name
    if isinstance(value, type):
        members = [(member.name, member.value) for member in value] if issubclass(value, Enum) else None
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return value.__module__, value.__qualname__, fields, members
    if isinstance(value, FunctionType) and not _in_library(value.__module__) and value not in callers:
        if value not in _function_digests:
            inputs = (value.__code__, value.__defaults__, *_outer_values(value))
            _function_digests[value] = _digest(_described(inputs, (*callers, value)))
        return value.__module__, value.__qualname__, _function_digests[value]
    if isinstance(value, CodeType):
        code = value.co_code, value.co_names, value.co_varnames, value.co_argcount
        return code, _described(value.co_consts, callers)
    if callable(value) and hasattr(value, "__name__"):
        return getattr(value, "__module__", None), value.__name__
    return type(value).__name__, repr(value)


@cache
def _source_digest(module: str) -> str:
    return _digest(Path(str(sys.modules[module].__file__)).read_bytes())


def _outer_values(function: FunctionType) -> Iterator[tuple[str, object]]:
    """The globals, attributes of modules and closure variables that a function may read."""
    names = sorted(set(_names(function.__code__)))
    scopes = [function.__globals__]
    for scope in scopes:
        for name in filter(scope.__contains__, names):
            value = scope[name]
            yield name, value
            ours = isinstance(value, ModuleType) and not _in_library(value.__name__)
            if ours and not any(vars(value) is other for other in scopes):
                scopes.append(vars(value))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        yield name, cell.cell_contents


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


@cache
def _folder(sources: Path) -> Path | None:
    """The first that is writable, in numba's order."""
    setting = getattr(config, "CACHE_DIR", "")
    chosen = [Path(setting, "vtrack")] if setting else []
    personal = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "vtrack")
    for folder in (*chosen, sources / "__pycache__", personal):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _remove_old_versions(entry: Path) -> None:
    versions = entry.parent.glob(f"{entry.name.rpartition('-')[0]}-*{_SUFFIX}")
    for path in sorted(versions, key=lambda path: path.stat().st_mtime)[:-_MAX_VERSIONS]:
        path.unlink(missing_ok=True)


@cache
def _remove_unused(folder: Path) -> None:
    """Once in each process that adds to the folder."""
    for path in folder.glob(f"*{_SUFFIX}"):
        if time.time() - path.stat().st_mtime > _MAX_UNUSED_S:
            path.unlink(missing_ok=True)
