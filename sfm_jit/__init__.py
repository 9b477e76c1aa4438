"""Exact, certified submodular minimisation, graph cuts and total-variation denoising."""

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
from .problems.denoise_tv import denoise_tv
from .problems.max_flow import max_flow
from .problems.max_weight import max_weight
from .problems.min_norm_point import min_norm_point
from .problems.minimize import minimize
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
    "denoise_tv",
    "interop",
    "max_flow",
    "max_weight",
    "min_norm_point",
    "minimize",
    "partition",
    "plot",
    "prox",
    "regularization_path",
    "solve_regularized",
    "warm_up",
]
