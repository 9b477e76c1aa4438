"""Exact, certified submodular minimisation, graph cuts and total-variation denoising."""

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
from .problems.denoise_tv import denoise_tv
from .problems.max_flow import max_flow
from .problems.min_norm_point import min_norm_point
from .problems.minimize import minimize
from .problems.prox import prox
from .results import ConvergenceWarning

__version__ = "0.1.0"
__all__ = [
    "Cliques",
    "Concave",
    "ConvergenceWarning",
    "Coverage",
    "GraphCut",
    "GridCut",
    "Hierarchical",
    "LogDet",
    "Modular",
    "SetFunction",
    "Submodular",
    "check_submodular",
    "denoise_tv",
    "max_flow",
    "min_norm_point",
    "minimize",
    "prox",
]
