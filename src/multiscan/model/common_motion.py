"""Motion that all the objects of a scan share: a stage, a camera, or a fluid.

Each scan has a *warp*: the coefficients of the displacement from the scan before. They are a shift
on each axis, a zoom, a roll, and the modes of a smooth field. A steady flow is added to it.
"""

from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.model.base import About, Matrix, NonNegative, Part, Positive

KNOTS = 25
"""On each axis of the grid on which fields are interpolated."""
MODES, MODE_LENGTH = 6, 0.17
"""On each axis of the field that changes, and its smoothness as a share of the region's width."""
VIOLENCE = np.array([1.0, 3.0, 10.0, 100.0])
LOG_CHANCES = np.log([0.8, 0.15, 0.048, 0.002])
"""A scan's warp is so many times the usual size with these chances, so that a stage can slip."""


class CommonMotion(Part):
    """Lengths are in the unit of the positions, for boxes too, and are per period."""

    shift_std: Annotated[NonNegative, About("How far the whole picture moves in a scan.")] = 0.0
    zoom_std: Annotated[
        NonNegative, About("By what share it grows in a scan, and by what angle it turns.")
    ] = 0.0
    flow_std: Annotated[NonNegative, About("How far its parts move apart from that.")] = 0.0
    scatter: Annotated[
        Positive, About("How far a detection is from where all this carries its object's last.")
    ]
    matched: Annotated[
        float, Field(gt=0, lt=1), About("The share of detections that have one in the next scan.")
    ] = 0.7
    flow_x: Annotated[
        Matrix | None, About("A steady flow along x, on a grid over the region: a row for each x.")
    ] = None
    flow_y: Annotated[Matrix | None, About("The same along y.")] = None

    @model_validator(mode="after")
    def _check_grids(self) -> "CommonMotion":
        shapes = {own and (len(own), len(own[0])) for own in (self.flow_x, self.flow_y)}
        if shapes not in ({None}, {(KNOTS, KNOTS)}):
            raise ValueError(f"flow_x and flow_y must both be {KNOTS} rows of {KNOTS} numbers")
        return self


class Normal(NamedTuple):
    """The log likelihood pull'w - w'(information)w / 2 of a warp w, or of one for each look."""

    information: Array
    pull: Array


class Likeliest(NamedTuple):
    warp: Array
    log_evidence: Array  # for having one
    firmness: Array  # the information of each coefficient's prior


def smoothness(length: float) -> Array:
    """The covariance of a field along one axis of the grid."""
    knots = np.linspace(0, 1, KNOTS)
    return np.exp(-0.5 * ((knots - knots[:, None]) / length) ** 2)


class Warps:
    """The arithmetic of one model's common motion. `bounds` has [low, high] per spatial axis."""

    def __init__(self, common: CommonMotion, bounds: Array) -> None:
        self.common, self.axes = common, len(bounds)
        self.low, self.widths, self.centre = (
            bounds[:, 0],
            np.ptp(bounds, axis=1),
            bounds.mean(axis=1),
        )
        if self.axes < 2 and (common.zoom_std or common.flow_std or common.flow_x):
            raise ValueError("common_motion on one axis can only have shift_std")
        sizes = [self.axes, 2, 2 * MODES**2 * bool(common.flow_std)]
        self.groups = np.repeat(np.arange(3), sizes)
        self.stds = np.array([common.shift_std, common.zoom_std, common.flow_std])[self.groups]
        self.steady = (
            np.moveaxis(np.array([common.flow_x, common.flow_y]), 0, -1) if common.flow_x else None
        )

    @cached_property
    def _modes(self) -> Array:
        """(knots, modes) along one axis."""
        variances, shapes = np.linalg.eigh(smoothness(MODE_LENGTH))
        return (shapes * np.sqrt(variances.clip(0)) * np.sign(shapes[0]))[:, -MODES:]

    def tents(self, places: Array) -> tuple[Array, Array]:
        """(n, knots) weights of linear interpolation along x, and along y."""
        at = ((places[:, :2] - self.low[:2]) / self.widths[:2]).clip(0, 1) * (KNOTS - 1)
        weights = (1 - np.abs(at.T[..., None] - np.arange(KNOTS))).clip(0)
        return weights[0], weights[1]

    def basis(self, places: Array) -> Array:
        """(n, axes, coefficients): how each of a warp's coefficients moves these places."""
        basis, axes = np.zeros((len(places), self.axes, len(self.stds))), self.axes
        basis[:, :, :axes] = np.eye(axes)
        if axes > 1:
            outward = (places - self.centre)[:, :2]
            basis[:, :2, axes], basis[:, :2, axes + 1] = outward, outward[:, ::-1] * [-1, 1]
        if self.common.flow_std:
            along_x, along_y = (own @ self._modes for own in self.tents(places))
            modes = (along_x[:, :, None] * along_y[:, None]).reshape(len(places), MODES**2)
            basis[:, 0, axes + 2 :: 2] = basis[:, 1, axes + 3 :: 2] = modes
        return basis

    def pushes(self, places: Array, warps: Array) -> Array:
        """Of each place, by a warp of its own."""
        return np.einsum("nac,nc->na", self.basis(places), warps)

    @cached_property
    def mean_basis(self) -> Array:
        """(axes, coefficients): the mean of the basis over the region."""
        shares = np.meshgrid(*[np.linspace(0, 1, 9)] * self.axes)
        return self.basis(self.low + self.widths * np.reshape(shares, (self.axes, -1)).T).mean(
            axis=0
        )

    def flow_at(self, places: Array) -> Array:
        """The steady flow in one period."""
        flow = np.zeros(places.shape)
        if self.steady is not None:
            along_x, along_y = self.tents(places)
            flow[:, :2] = np.einsum("nja,nj->na", np.tensordot(along_x, self.steady, 1), along_y)
        return flow

    def fields(self, warps: Array, periods: Array) -> Array:
        """(looks, knots, knots, 2): both flows on the grid, which is empty if there is neither."""
        knots = KNOTS * bool(self.common.flow_std or self.steady is not None)
        fields = np.zeros((len(warps), knots, knots, 2))
        if self.steady is not None:
            fields += periods[:, None, None, None] * self.steady
        if self.common.flow_std:
            weights = warps[:, self.axes + 2 :].reshape(-1, MODES, MODES, 2)
            fields += np.einsum(
                "xi,tija,yj->txya", self._modes, weights, self._modes, optimize=True
            )
        return fields

    def likeliest(self, normal: Normal) -> Likeliest:
        """For each look, at its likeliest violence."""
        values, vectors, pulls = spectrum(normal, self.stds)
        evidence = log_evidence(values, pulls, VIOLENCE) + LOG_CHANCES
        variances = VIOLENCE[evidence.argmax(axis=-1), None] ** 2
        along = pulls * variances / (1 + variances * values)
        firmness = 1 / (variances * np.where(self.stds > 0, self.stds**2, np.inf))
        warp = self.stds * (vectors @ along[..., None])[..., 0]
        return Likeliest(warp, evidence.max(axis=-1), firmness)


def spectrum(normal: Normal, stds: Array) -> tuple[Array, Array, Array]:
    """The information's eigenvalues and vectors in units of the prior, and the pull on each."""
    values, vectors = np.linalg.eigh(normal.information * stds * stds[:, None])
    return values.clip(0), vectors, ((normal.pull * stds)[..., None, :] @ vectors)[..., 0, :]


def log_evidence(values: Array, pulls: Array, sizes: Array) -> Array:
    """(..., sizes): over no warp at all, of priors so many times as wide as the spectrum's."""
    variances = sizes[:, None] ** 2
    narrowing = 1 + variances * values[..., None, :]
    return 0.5 * (variances * pulls[..., None, :] ** 2 / narrowing - np.log(narrowing)).sum(axis=-1)
