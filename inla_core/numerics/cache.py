"""Numba's cache of machine code, made to cost time and never a fit when it is damaged or full.

Numba has no public way to change its cache, or to ask what is in it. So all use of its private
parts is in this file. pyproject.toml bounds Numba's version, and a test fails if they move.
"""

import contextlib
import logging
from typing import Any

from numba.core.caching import FunctionCache


class _Forgiving(FunctionCache):
    _noted = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            # Unpickling a damaged file can raise anything. Forget it, and compile again.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except Exception as error:
            # The index is written first, and must not point at an older file of the same name.
            with contextlib.suppress(OSError):
                self.flush()
            if not _Forgiving._noted:
                _Forgiving._noted = True
                logging.getLogger("inla_core").warning(
                    f"note: the cache {self.cache_path} cannot be written ({error}), so the next "
                    "run will compile again. Set NUMBA_CACHE_DIR to use another folder."
                )


def keep_in_cache(compiled: Any) -> None:
    """From a read-only install Numba caches in the user's folder; without one too, not at all."""
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled._cache = _Forgiving(compiled.py_func)


def is_cached(compiled: Any) -> bool:
    """Whether the cache holds current machine code for this kernel."""
    try:
        return bool(compiled._cache._cache_file._load_index())
    except Exception:
        return False
