"""Exact, certified submodular minimisation, graph cuts and total-variation denoising."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import interop, plot
    from .convolution import Convolution
    from .functions.base import Submodular
    from .functions.cliques import Cliques
    from .functions.concave import Concave
    from .functions.coverage import Coverage
    from .functions.graph_cut import GraphCut
    from .functions.grid_cut import GridCut
    from .functions.hierarchical import Hierarchical
    from .functions.log_det import LogDet
    from .functions.modular import Modular
    from .functions.set_function import SetFunction, check_submodular
    from .losses.families import LeastSquares, Logistic, Poisson, SmoothLoss
    from .problems.bipartition import bipartition
    from .problems.choose_weight import choose_weight
    from .problems.denoise_tv import denoise_tv
    from .problems.keywords import SolverOptions
    from .problems.max_flow import max_flow
    from .problems.max_weight import max_weight
    from .problems.min_norm_point import min_norm_point
    from .problems.minimize import minimize
    from .problems.multilabel import multilabel
    from .problems.partition import partition
    from .problems.prox import prox
    from .problems.regularization_path import regularization_path
    from .problems.segment import segment
    from .problems.solve_regularized import solve_regularized
    from .problems.warm_up import warm_up
    from .results import (
        Bipartition,
        ChunkedMinimum,
        ChunkedProximal,
        ConvergenceWarning,
        Flow,
        Iteration,
        Labelling,
        Minimum,
        NearestPoint,
        Partition,
        Proximal,
        ProximalOnPath,
        Result,
        Segmentation,
        Solution,
        SolutionOnPath,
    )

__version__ = "0.2.0"
__all__ = [
    "Bipartition",
    "ChunkedMinimum",
    "ChunkedProximal",
    "Cliques",
    "Concave",
    "ConvergenceWarning",
    "Convolution",
    "Coverage",
    "Flow",
    "GraphCut",
    "GridCut",
    "Hierarchical",
    "Iteration",
    "Labelling",
    "LeastSquares",
    "LogDet",
    "Logistic",
    "Minimum",
    "Modular",
    "NearestPoint",
    "Partition",
    "Poisson",
    "Proximal",
    "ProximalOnPath",
    "Result",
    "Segmentation",
    "SetFunction",
    "SmoothLoss",
    "Solution",
    "SolutionOnPath",
    "SolverOptions",
    "Submodular",
    "bipartition",
    "check_submodular",
    "choose_weight",
    "denoise_tv",
    "interop",
    "max_flow",
    "max_weight",
    "min_norm_point",
    "minimize",
    "multilabel",
    "partition",
    "plot",
    "prox",
    "regularization_path",
    "segment",
    "solve_regularized",
    "warm_up",
]

# A name is imported when it is first used, so that a script pays only for the calls that it makes.
# Any other class is in `results`, and any other call in a file of its name in `problems`.
_HOMES = {
    "Submodular": "functions.base",
    "Cliques": "functions.cliques",
    "Concave": "functions.concave",
    "Coverage": "functions.coverage",
    "GraphCut": "functions.graph_cut",
    "GridCut": "functions.grid_cut",
    "Hierarchical": "functions.hierarchical",
    "LogDet": "functions.log_det",
    "Modular": "functions.modular",
    "SetFunction": "functions.set_function",
    "check_submodular": "functions.set_function",
    **dict.fromkeys(["LeastSquares", "Logistic", "Poisson", "SmoothLoss"], "losses.families"),
    "Convolution": "convolution",
    "SolverOptions": "problems.keywords",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("interop", "plot"):
        return importlib.import_module(f".{name}", __name__)
    home = _HOMES.get(name, "results" if name[0].isupper() else f"problems.{name}")
    globals()[name] = getattr(importlib.import_module(f".{home}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
