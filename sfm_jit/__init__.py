"""Exact, certified submodular minimisation, graph cuts and total-variation denoising."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import interop, plot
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
    from .losses import LeastSquares, SmoothLoss
    from .operators import Convolution
    from .problems.choose_weight import choose_weight
    from .problems.denoise_tv import denoise_tv
    from .problems.max_flow import max_flow
    from .problems.max_weight import max_weight
    from .problems.min_norm_point import min_norm_point
    from .problems.minimize import minimize
    from .problems.multilabel import multilabel
    from .problems.partition import partition
    from .problems.prox import prox
    from .problems.regularization_path import regularization_path
    from .problems.solve_regularized import solve_regularized
    from .problems.warm_up import warm_up
    from .results import ConvergenceWarning

__version__ = "0.1.0"
__all__ = [
    "Cliques",
    "Concave",
    "ConvergenceWarning",
    "Convolution",
    "Coverage",
    "GraphCut",
    "GridCut",
    "Hierarchical",
    "LeastSquares",
    "LogDet",
    "Modular",
    "SetFunction",
    "SmoothLoss",
    "Submodular",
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
    "solve_regularized",
    "warm_up",
]

# A name is imported when it is first used, so that a script pays only for the calls that it makes.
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
    "LeastSquares": "losses",
    "SmoothLoss": "losses",
    "Convolution": "operators",
    "ConvergenceWarning": "results",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("interop", "plot"):
        return importlib.import_module(f".{name}", __name__)
    globals()[name] = getattr(importlib.import_module("." + _HOMES.get(name, f"problems.{name}"), __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
