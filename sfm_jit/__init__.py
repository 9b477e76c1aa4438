"""Exact, certified submodular minimisation, graph cuts and total-variation denoising."""

from .functions.base import Submodular
from .functions.graph_cut import GraphCut
from .functions.grid_cut import GridCut
from .functions.modular import Modular
from .problems.denoise_tv import denoise_tv
from .problems.max_flow import max_flow
from .problems.minimize import minimize
from .problems.prox import prox
from .results import ConvergenceWarning

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "GraphCut",
    "GridCut",
    "Modular",
    "Submodular",
    "denoise_tv",
    "max_flow",
    "minimize",
    "prox",
]
