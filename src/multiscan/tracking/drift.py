"""The common motion of each scan, as a table."""

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of, warps_of
from multiscan.tracking.tables import Tables


class Drift:
    """A scan's shift is the mean displacement of the region, and the drift is their sum so far."""

    def __init__(self, model: Model, total: list[float] | None = None) -> None:
        chart, self._warps = space_of(model).chart, warps_of(model)
        self._names = chart.direction_names[: chart.spatial_axes]
        self._names = ("x", "y") if chart.is_exclusive else self._names
        self.total = total or [0.0] * len(self._names)

    def added_to(self, tables: Tables, warps: Array | None) -> Tables:
        axes, count = len(self._names), len(tables.stamps)
        shifts, turns = np.zeros((count, axes)), np.zeros((count, 2))
        if self._warps and warps is not None:
            shifts, turns = warps @ self._warps.mean_basis.T, warps[:, axes : axes + 2]
        drifts = np.cumsum(np.vstack([self.total, shifts]), axis=0)
        self.total = drifts[-1].tolist()
        names = [f"{kind}_{name}" for kind in ("shift", "drift") for name in self._names]
        columns = np.hstack([shifts, drifts[1:], turns]).T
        return tables._replace(common=dict(zip([*names, "zoom", "roll"], columns)))
