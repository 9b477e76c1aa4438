"""Imports point down only, between layers and between topics, and form no cycle."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

import sfm_jit

PACKAGE = Path(sfm_jit.__file__).parent
LAYERS = [
    "kernels",
    "checks results states extras",
    "functions losses operators convolution",
    "solvers",
    "problems",
    "interop plot",
]
TOPICS = {
    "kernels": ["runtime", "cuts", "tv", "general", "sums", "pursuit", "partitions", "labels"],
    # The files that are not named here choose routes, and stand at "*".
    "solvers": ["protocol", "cuts", "tv", "general", "sums", "*", "pursuit", "partitions", "labels"],
}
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


@pytest.mark.parametrize("layer", TOPICS)
def test_topics_import_each_other_one_way(layer):
    def height(module):
        topic = module.split(".")[2]
        is_file = topic not in TOPICS[layer] and MODULES[module].parent.name == layer
        return TOPICS[layer].index("*" if is_file else topic)

    inside = {module for module in MODULES if module.startswith(f"sfm_jit.{layer}.") and "__init__" not in module}
    pairs = [(module, other) for module in inside for other in imports_of(module) & inside]
    assert len(pairs) > len(inside)
    assert [(a, b) for a, b in pairs if height(a) < height(b)] == []


def test_no_modules_import_each_other_in_a_cycle():
    order = graphlib.TopologicalSorter({module: imports_of(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)
