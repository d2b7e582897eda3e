"""What the compiled kernels share, and the choice of instruction set."""

import importlib
import importlib.util
import os
from types import ModuleType

from skcpd._native._cpu import supported_levels

_LEVELS = ("baseline", "avx2", "avx512")


def _usable_levels() -> list[str]:
    ceiling = os.environ.get("SKCPD_SIMD") or _LEVELS[-1]
    if ceiling not in _LEVELS:
        raise ValueError(f"SKCPD_SIMD must be one of {_LEVELS}; got {ceiling!r}.")
    return [level for level in supported_levels() if level in _LEVELS[: _LEVELS.index(ceiling) + 1]]


def widest_build(module: str) -> ModuleType:
    """Import the build of a kernel with the widest vectors that this processor runs."""
    for level in _usable_levels():
        if importlib.util.find_spec(f"{module}_{level}"):
            return importlib.import_module(f"{module}_{level}")
    return importlib.import_module(module)
