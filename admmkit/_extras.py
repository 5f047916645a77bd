"""Late imports of the optional dependencies."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of admmkit brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the extra admmkit[{extra}]. "
            f'In a clone of admmkit, run: pip install ".[{extra}]"'
        ) from error
