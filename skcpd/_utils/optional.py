"""Optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        cure = f"skcpd's {extra!r} extra, skcpd[{extra}]" if extra else "it"
        raise ImportError(f"This needs {package}, which is missing. Install {cure}.") from error
