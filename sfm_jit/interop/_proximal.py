"""The prox of a set function as a PyProximal operator."""

from typing import Any, Unpack

from ..extras import optional
from ..functions.base import Submodular, without_seeds
from ..problems.keywords import PathOptions


def prox_operator(F: Submodular, **options: Unpack[PathOptions]) -> Any:
    """The Lovász extension f of F as a PyProximal operator (Jegelka, Bach and Sra 2013, section 2).

    ``operator(x)`` is f(x), and ``operator.prox(x, tau)`` solves min ½ ‖z - x‖² + tau f(z) exactly. Each
    call starts from the flow of the one before. Needs the extra ``pyproximal``.

    Parameters
    ----------
    F : set function
        x is flat, as PyLops has it, or of F's shape. The answer has the shape of x, and is float32 if x is.
    **options
        For each call of `prox`: `method`, `tol`, `n_threads` and so on. `l1` and `bounds` become part of f, which is
        then inf outside the bounds. PyProximal has no place for `sample_weight`, so that is refused.

    Examples
    --------
    >>> sfm.interop.prox_operator(sfm.GridCut(3)).prox(np.array([0, 0, 3]), 0.5)
    array([0.25, 0.25, 2.5 ])
    """
    optional("pyproximal", "pyproximal", "prox_operator")
    from ._lovasz import Lovasz

    without_seeds(F, "prox_operator")
    return Lovasz(F, dict(options))
