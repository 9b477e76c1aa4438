"""Every example in the docstrings, the README and the manual runs."""

import doctest
import importlib
import operator
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import sfm_jit as sfm

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES.remove(ROOT / "docs" / "learning.md")  # which tests/frameworks runs
MODULES = [module.name for module in pkgutil.walk_packages(sfm.__path__, "sfm_jit.")]
MODULES = [name for name in MODULES if not name.endswith((".torch", ".jax"))]
LAYERS = {f"interop.{library}.{name}" for library in ("torch", "jax") for name in ("denoise_tv", "prox", "lovasz")}


def test_docstring_examples():
    outcomes = [doctest.testmod(importlib.import_module(name), extraglobs={"sfm": sfm, "np": np}) for name in MODULES]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) >= len(sfm.__all__)


@pytest.mark.large
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": page.stem}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(compile(block, page.name, "exec"), namespace)
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text):
        assert (page.parent / target).exists()


@pytest.mark.large
def test_quickstart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples" / "quickstart.py")
    assert (tmp_path / "quickstart.png").exists()
    assert max(names["cup"].gap, names["best"].gap, names["proved"].gap) < 1e-8
    assert np.std(names["clean"] - names["photo"] / 255) < np.std(names["noisy"] - names["photo"] / 255) / 2


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: sfm_jit\.(\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    public = {*sfm.__all__, *(f"{m}.{name}" for m in ("plot", "interop") for name in getattr(sfm, m).__all__)}
    estimators = {f"interop.sklearn.{name}" for name in sfm.interop.sklearn.__all__}
    assert (
        set(listed)
        == public - {"plot", "interop", "interop.dask"}
        | {"interop.dask.denoise_tv", "interop.dask.min_cut"}
        | LAYERS
        | estimators
    )
    assert all(operator.attrgetter(name)(sfm).__doc__ for name in set(listed) - LAYERS)


def test_the_readme_has_the_quickstarts_example():
    example = re.search(r"^```python\n(.*?)^```", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)[1]
    script = (ROOT / "examples" / "quickstart.py").read_text(encoding="utf-8")
    assert [line for line in example.splitlines() if line.partition("  #")[0] not in script] == []
