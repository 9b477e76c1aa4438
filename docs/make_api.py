"""Write docs/api.md from the docstrings. A test fails when the page is out of date."""

import inspect
import re
from pathlib import Path

import sfm_jit as sfm

SECTIONS = {
    "Problems": "minimize prox denoise_tv max_flow min_norm_point solve_regularized regularization_path max_weight "
    "choose_weight partition multilabel",
    "Set functions": "Submodular Submodular.lovasz Submodular.greedy Submodular.on Modular GridCut GridCut.from_image "
    "GridCut.adjacency GraphCut.adjacency "
    "GraphCut GraphCut.from_edges Concave Concave.from_groups Cliques Cliques.squares Hierarchical Coverage LogDet "
    "SetFunction check_submodular",
    "Losses": "LeastSquares Convolution SmoothLoss",
    "Plots": "plot.convergence plot.overlay plot.path",
    "Other libraries": "interop.prox_operator interop.from_networkx interop.knn_cut interop.dask.denoise_tv",
    "Running": "warm_up ConvergenceWarning",
}


def find(name):
    target = sfm
    for part in name.split("."):
        target = getattr(target, part)
    return target


def signature(name):
    """As a user types it: without annotations and `self`."""
    if find(name) is sfm.ConvergenceWarning or isinstance(find(name), property):
        return name
    given = inspect.signature(find(name)).parameters.values()
    return f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != 'self'])}"


def as_list(section):
    """NumPy's `name : type` lines, each with the indented text below it."""
    items = []
    for head, body in re.findall(r"^(\S.*)\n?((?:^ +.*\n?)*)", section, re.MULTILINE):
        name, _, kind = head.partition(" : ")
        items.append(f"- `{name}`" + (f" ({kind})" if kind else "") + (f": {' '.join(body.split())}" if body else ""))
    return "\n".join(items)


def as_markdown(docstring):
    opening, *rest = re.split(r"^(\w+)\n-+\n", docstring, flags=re.MULTILINE)
    parts = [opening.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        parts += [body.strip()] if title == "Examples" else [f"{title}:", as_list(body)]
    text = re.sub(r"docs/(\w+\.md)", r"[\1](\1)", "\n\n".join(parts).replace("``", "`"))
    return re.sub(r"^(>>>.*(?:\n.+)*)", r"```pycon\n\1\n```", text, flags=re.MULTILINE)


def page():
    parts = [
        "# API reference",
        "`make api` builds this page from the docstrings. Its examples assume `import numpy as np` and\n"
        "`import sfm_jit as sfm`. Whatever it does not name is private, and may change.",
    ]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names.split():
            parts += [f"### {name}", f"`{signature(name)}`", as_markdown(inspect.getdoc(find(name)))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
