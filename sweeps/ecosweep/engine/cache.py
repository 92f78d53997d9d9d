"""Compiled kernels, kept on disk so that a second run neither traces nor compiles."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import platform
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import ecokernels
from ecosweep.files.cache import folder

if TYPE_CHECKING:
    import jax
    from jax.stages import Compiled

    from ecokernels.backend.machine_code import Binary

T = TypeVar("T")

# The least recently used entries go when the folder grows past this many bytes.
LARGEST = 2**30

_lock = threading.Lock()
_key_locks: dict[int, threading.Lock] = {}
# The threads that are compiling or loading now, since when any has been, and the seconds before that.
_busy, _since, _seconds = 0, 0.0, 0.0
_jax_settings = contextlib.ExitStack()
#: Set in a worker process while its parent may be compiling the same kernels.
loading_only = threading.Event()


class NotCachedError(Exception):
    """A kernel would have to be compiled, under `loading_only`."""


def compile_seconds() -> float:
    """The time in which this process has been compiling or loading kernels."""
    with _lock:
        return _seconds + (time.perf_counter() - _since if _busy else 0)


_TRACED = ("slots", "translation", "layers")


@cache
def _environment() -> str:
    """All that an executable depends on besides its model and its processor."""
    kernels, engine = Path(ecokernels.__file__).parent, Path(__file__).parent
    sources = [*sorted(kernels.rglob("*.py")), *(engine / f"{name}.py" for name in _TRACED)]
    sources += [engine.parent / "language" / "expressions.py"]
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    versions = [platform.python_version(), *map(version, ("jax", "jaxlib", "llvmlite", "numpy"))]
    return repr((code, versions, os.environ.get("XLA_FLAGS")))


def _is_ours(path: Path) -> bool:
    # An entry is code, so one that another user could have written is not loaded.
    return not hasattr(os, "getuid") or path.stat().st_uid == os.getuid()


def _store(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".kernel", delete=False) as file:
        file.write(content)
    os.replace(file.name, path)
    kept = 0
    for status, entry in sorted(
        ((e.stat(), e) for e in path.parent.glob("*.kernel")), key=lambda e: -e[0].st_mtime
    ):
        if (kept := kept + status.st_size) > LARGEST:
            entry.unlink()


def remembered(
    key: str,
    build: Callable[[], T],
    dump: Callable[[T], Any] = lambda x: x,
    load: Callable[[Any], T] = lambda x: x,
) -> T:
    """What `build` returns, from disk if it is there. A damaged or read-only cache costs only time."""
    path = folder() / f"{hashlib.sha256((_environment() + key).encode()).hexdigest()}.kernel"
    with contextlib.suppress(Exception):
        digest, content = (stored := path.read_bytes())[:32], stored[32:]
        if _is_ours(path) and hashlib.sha256(content).digest() == digest:
            with contextlib.suppress(OSError):
                path.touch()
            return load(pickle.loads(content))
    value = build()
    with contextlib.suppress(Exception):
        content = pickle.dumps(dump(value))
        _store(path, hashlib.sha256(content).digest() + content)
    return value


@contextlib.contextmanager
def _without_jax_cache() -> Iterator[None]:
    """An executable from JAX's own cache is saved without its code, and crashes whoever loads it."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    def enable(enabled: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", enabled)
        reset_cache()  # JAX reads the setting only once

    settings = jax.config.values
    if not (settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"]):
        yield
        return
    enable(False)
    try:
        yield
    finally:
        enable(True)


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """They would be kept with every operation, and be much of what is loaded."""
    import jax

    usual = jax.config.values["jax_traceback_in_locations_limit"]
    jax.config.update("jax_traceback_in_locations_limit", 0)
    try:
        yield
    finally:
        jax.config.update("jax_traceback_in_locations_limit", usual)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """For any number of threads at once."""
    global _busy, _since, _seconds
    with _lock:
        if not _busy:
            _since = time.perf_counter()
            _jax_settings.enter_context(_without_jax_cache())
            _jax_settings.enter_context(_without_tracebacks())
        _busy += 1
    try:
        yield
    finally:
        with _lock:
            _busy, now = _busy - 1, time.perf_counter()
            _seconds, _since = _seconds + now - _since, now
            if not _busy:
                _jax_settings.close()


def compiled(key: str, build: Callable[[], Compiled | Binary], device: jax.Device) -> Compiled | Binary:
    """The JAX executable or the kernel that `build` compiles for `device`; `key` must determine it."""
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    from ecokernels.backend import cpu
    from ecokernels.backend.machine_code import Binary

    def dump(built: Compiled | Binary) -> Any:
        return built if isinstance(built, Binary) else serialize(built)

    def load(kept: Any) -> Compiled | Binary:
        if isinstance(kept, Binary):
            return kept
        code, inputs, outputs = kept
        return deserialize_and_load(code, inputs, outputs, backend=device.client, execution_devices=[device])

    def unless_loading_only() -> Compiled | Binary:
        if loading_only.is_set():
            raise NotCachedError
        return build()

    # Cluster nodes may share a home but not a processor.
    key = repr((key, cpu.host(), device.platform, device.device_kind, device.id))
    # One thread compiles; the others, which want the same kernel, then find it on disk.
    with _compiling(), _key_locks.setdefault(hash(key), threading.Lock()):
        return remembered(key, unless_loading_only, dump, load)
