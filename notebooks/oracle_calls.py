"""The methods of Kumar and Bach's figure 8, with their errors against the number of 2-D cuts."""

from unittest import mock

import numpy as np
import pandas as pd
from scenes import panels

import sfm_jit as sfm
from sfm_jit.solvers.sums.frames import FrameProjector

METHODS = ["cold reflections", "reflections", "projections", "dykstra", "decomposed_active_set"]
warm = FrameProjector.__call__


def cold(projector, mass, point):
    projector.partition.arrange(np.zeros(point.size, np.int32))
    return warm(projector, mass, point)


def values(F, method, is_over):
    """The best values so far, of the set and of TV, until `is_over` accepts a row of the history."""
    rows = []

    def record(result):
        rows.append((result.history[-1].oracle_calls, F(result.x > 0), result.value))
        return is_over(result.history[-1])

    with mock.patch.object(FrameProjector, "__call__", cold if method.startswith("cold") else warm):
        sfm.prox(F, np.zeros(F.shape), method.removeprefix("cold "), blocks="frames", callback=record)
    return pd.DataFrame(rows, columns=["2-D cuts", "minimum", "TV"]).set_index("2-D cuts").cummin()


def summary(errors, rounding):
    """Errors are compared after as many cuts as every method made."""
    common = min(curve.index[-1] for curve in errors.values())
    rows = {
        method: {
            "cuts made": curve.index[-1],
            "cuts to the minimum": curve.index[curve.minimum < rounding].min(),
            "common cuts": common,
            **curve.loc[:common].min().add_suffix(" error there"),
        }
        for method, curve in errors.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").round(3)


def draw(errors, letters, rounding):
    for ax, letter, column in zip(panels(2), letters, ("minimum", "TV"), strict=True):
        for method, curve in errors.items():
            ax.loglog(curve[column].clip(rounding), marker=".", label=method)
        ax.set(title=f"({letter}) {column}", xlabel="2-D cuts", ylabel="error")
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
