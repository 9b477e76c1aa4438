"""Optional dependencies."""

import importlib
from typing import Any


def optional(module: str, extra: str, needed_by: str) -> Any:
    """Import `module`, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{needed_by} needs {module}: pip install 'sfm_jit[{extra}]'") from error
