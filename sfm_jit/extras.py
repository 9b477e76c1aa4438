"""Optional dependencies."""

import importlib
from typing import Any

PACKAGES = {"dask": "'dask[array,distributed]'", "sklearn": "scikit-learn"}  # where pip's name is not the module's


def optional(module: str, extra: str, needed_by: str) -> Any:
    """Import `module`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = PACKAGES.get(extra, module)
        raise ImportError(f"{needed_by} needs {module}, of the extra {extra!r}: pip install {package}") from error
