"""Add to a model the places where clutter or births gather."""

import copy
import math

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.hot_spots import Spot, find_spots, fires_at_random
from multiscan.fitting.likelihood import Links
from multiscan.fitting.parameters import Key, Settings
from multiscan.model.model import Model

LEAST_SOURCE = 8
"""Detections. A few together are more likely an object that the draw did not link."""
BUSIEST_SITE = 0.5
"""A site bears at most one object a scan, so a busier place becomes several sites."""


def _place(spot: Spot) -> Settings:
    return {"position": spot.centre.tolist(), "position_std": spot.std.tolist()}


def with_clutter_sources(
    settings: Settings, fixed: set[Key], excerpt: Excerpt, links: Links | None
) -> Settings:
    """Sources among the unlinked detections or, before any are linked, among all of them."""
    settings = copy.deepcopy(settings)
    for number, sensor in enumerate(settings["sensor"]):
        is_given = any(key[:2] == ("sensor", number) and "clutter" in str(key[2]) for key in fixed)
        own = [look for look in excerpt.looks if look.sensor == number]
        if is_given or sensor["kind"] == "box" or excerpt.share < 1 or not own:
            continue
        values, scans = excerpt.of_sensor(number)
        points, widths = values[:, : len(sensor["columns"])], np.ptp(sensor["region"], axis=1)
        least = np.maximum(
            widths / 10_000, excerpt.least_noise[number] * (sensor["kind"] != "geographic")
        )
        if links is None:
            spots = find_spots(points, widths, least)
            spots = [spot for spot in spots if fires_at_random(spot, scans, len(own))]
        else:
            rows = np.concatenate([look.rows for look in own])
            is_alone = ~np.isin(rows, np.concatenate([links.heads, links.tails]))
            spots = find_spots(points[is_alone], widths, least)
            spots = [spot for spot in spots if spot.size >= LEAST_SOURCE]
        sensor.pop("clutter_source", None)
        if spots:
            sources = [{"rate": spot.size / len(own), **_place(spot)} for spot in spots]
            sensor["clutter_source"] = sources
    return settings


def with_birth_sites(
    settings: Settings, fixed: set[Key], excerpt: Excerpt, links: Links
) -> Settings:
    """Sites where the linked tracks begin."""
    sensor = settings["sensor"][0]
    is_given = any(key[0] == "birth" for key in fixed) or settings["motion"]["kind"] == "linear"
    if is_given or sensor["kind"] not in ("position", "range-bearing") or excerpt.share < 1:
        return settings
    model, links = Model.model_validate(settings), links.between_detections()
    places, noises = _observed(model, excerpt)
    starts = np.setdiff1d(links.heads, links.tails)
    widths = np.ptp(model._space().bounds, axis=1)
    settings = copy.deepcopy(settings)
    anywhere = settings["birth"][0]
    settings["birth"] = [anywhere]
    for spot in find_spots(places[starts], widths, np.median(noises, axis=0)):
        rate = spot.size / excerpt.scan_count
        copies = math.ceil(rate / BUSIEST_SITE)
        site = {"kind": "site", "probability": rate / copies, **_place(spot)}
        site |= {name: anywhere[name] for name in anywhere if name.endswith("_std")}
        settings["birth"] += [copy.deepcopy(site) for _ in range(copies)]
    return settings


def _observed(model: Model, excerpt: Excerpt) -> tuple[Array, Array]:
    """The position of every detection, and its standard deviations."""
    seen = [
        model._space().observe(sensor, look.values)
        for look in excerpt.looks
        for sensor in [model.sensor[look.sensor]]
    ]
    variances = np.concatenate([np.einsum("nii->ni", one.covariance) for one in seen])
    return np.concatenate([one.position for one in seen]), np.sqrt(variances)
