"""Signs that a model is in other units of length, angle or time than the detections."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from multiscan.model.model import Model
from multiscan.model.space import StateSpace
from multiscan.scans import Look
from multiscan.tracking.residuals import MOST_COMPARED

if TYPE_CHECKING:
    from multiscan.tracking.tally import Tally

SMALL_SHARE = 0.4
"""Of a region's width. It is above the 0.3 that metres fill of a region in feet."""
FAR_FROM_PERIOD = 5
"""The factor, either way, beyond which a step between scans is not the model's."""
CONFUSABLE = 2.0
"""A distance, in standard deviations of where an object's next detection may be."""
SAME_UNITS = "Check that the model and the data have the same units"
SAME_TIME_UNIT = "Check that it is in the same unit as the times."


def count_crowded(space: StateSpace, looks: Sequence[Look]) -> tuple[int, int]:
    """How many detections were examined, and how many have one in their scan that the model could
    take for the same object's next. The sample is of whole scans, as thinning parts neighbours."""
    from scipy.spatial import KDTree  # which is slow to import

    steps = np.diff([look.time for look in looks])
    step = (
        np.quantile(steps, 0.5, method="lower")
        if len(steps) and not space.batch
        else space.layout.period
    )
    _, noises = space.step_matrices(np.array([step]))
    usual = noises[0, space.durations.argmax()]
    wander = np.diag(space.projection @ usual @ space.projection.T)
    looks = [look for look in looks if len(look.rows)]
    looks = looks[:: sum(len(look.rows) for look in looks) // MOST_COMPARED + 1]
    crowded = 0
    for look in (look for look in looks if len(look.rows) > 1):
        seen = space.observe(look.sensor, look.values)
        noise = np.median(np.einsum("nii->ni", seen.covariance), axis=0)
        points = seen.position / np.sqrt(2 * noise + wander * np.median(seen.scale) ** 2)
        _, firsts, copies = np.unique(points, axis=0, return_index=True, return_counts=True)
        distances, _ = KDTree(points[firsts]).query(points[firsts], k=2)  # copies would slow it
        crowded += int(copies[(distances[:, 1] < CONFUSABLE) | (copies > 1)].sum())
    return sum(len(look.rows) for look in looks), crowded


def unit_problem(tally: "Tally", model: Model) -> str | None:
    """One that would explain every other disagreement."""
    if tally.hasty_looks > max(0.5 * tally.looks, 10):
        return (
            f"Most scans are far less than the period of {model.period:g} apart. If each row "
            "has a time of its own, give the model a batch or use --scan-period; if not, check "
            "the time unit."
        )
    if tally.repeats > max(0.3 * tally.compared, 10):
        return "Many detections are exact repeats. Each counts, so tracks may be doubled."
    if tally.off_scale > 0.15 * tally.compared:
        return (
            f"{tally.off_scale / tally.compared:.0%} of the detections have a bearing of over "
            f"two turns, or an altitude beyond their range. {SAME_UNITS}, angles included: see "
            "angle_unit and altitude_scale."
        )
    if tally.outside > 0.75 * tally.compared:
        return (
            f"{tally.outside / tally.compared:.0%} of the detections lie outside the sensor's "
            f"region. {SAME_UNITS}, angles included, and the same column order."
        )
    if tally.widest_share < 0.02 and tally.expected_clutter > 20:
        return _small_cover(tally)
    most_filled = 0.75 if tally.expected_clutter > tally.looks or not tally.tracks else 0.995
    if not model.batch and tally.filled_looks > max(most_filled * tally.looks, 20):
        return (
            f"A period of {model.period:g} implies that {tally.filled_looks / tally.looks:.0%} "
            f"of the scans saw nothing at all. {SAME_TIME_UNIT}"
        )
    # Packed clutter passes for objects, so where it is missing, less crowding is proof enough.
    most_crowded = 0.15 if tally.expected_clutter > 2 * tally.clutter + 20 else 0.5
    if tally.crowded > max(most_crowded * tally.examined, 10) and (
        doubt := unit_doubt(tally, model)
    ):
        return (
            f"{tally.crowded / tally.examined:.0%} of the detections are too close to another for "
            f"the model to tell them apart. {doubt}"
        )
    return None


def unit_doubt(tally: "Tally", model: Model) -> str | None:
    """It takes a sign of harm to make this a warning: a region may be generous, or scans rare."""
    if tally.slow_looks > 0.75 * tally.looks:
        return (
            f"Most scans are far more than the period of {model.period:g} apart. {SAME_TIME_UNIT}"
        )
    return _small_cover(tally) if tally.widest_share < SMALL_SHARE else None


def _small_cover(tally: "Tally") -> str:
    return (
        f"The detections cover only {tally.widest_share:.2%} of the sensor's region. {SAME_UNITS}."
    )
