"""Imports point down only."""

import ast
import importlib.util
from pathlib import Path

import sfm_jit

PACKAGE = Path(sfm_jit.__file__).parent
LAYERS = ["kernels", "checks results extras", "functions losses operators", "solvers", "problems", "interop plot"]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
MODULES = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}
del MODULES["sfm_jit.__init__"]


def imports_of(module):
    """Modules of the package, also those imported inside functions."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return names & MODULES.keys()


def test_no_module_imports_from_a_higher_layer():
    pairs = [(module, other) for module in MODULES for other in imports_of(module)]
    assert len(pairs) > len(MODULES)
    assert [(a, b) for a, b in pairs if HEIGHT[a.split(".")[1]] < HEIGHT[b.split(".")[1]]] == []
