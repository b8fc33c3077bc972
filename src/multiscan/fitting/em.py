"""Alternate between drawing links under a model and improving the model for those links."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from multiscan.errors import InputError
from multiscan.fitting import notes, start, video
from multiscan.fitting.blinking import add_occlusion
from multiscan.fitting.climb import Candidate, climb
from multiscan.fitting.excerpt import Excerpt, check_rows_share_times, take_excerpt, timing
from multiscan.fitting.likelihood import NO_LINKS, Linked, draw_links, log_terms
from multiscan.fitting.parameters import RATES, Key, Parameters, Settings, on_grid, put, walk
from multiscan.fitting.places import with_birth_sites, with_clutter_sources
from multiscan.fitting.regions import fill_regions, refine_regions
from multiscan.fitting.rivals import best_form
from multiscan.kernels.algebra.chance import stream
from multiscan.model.model import Model
from multiscan.model.toml import validate
from multiscan.progress import with_progress
from multiscan.samplers.blocked.chain import plan_work
from multiscan.scans import Scan

LEAST_DETECTIONS, LEAST_SCANS = 20, 4
LEAST_ROUNDS, MOST_ROUNDS = 14, 48
LEASH = 3.0
LEAST_EVIDENCE = 7.0
"""Log odds by which tracks must beat calling everything clutter."""
DIGITS = 8
"""Many, so that the same data in another unit gives the same model, and so the same tracks."""


def fit_scans(
    settings: Settings, fixed: set[Key], groups: Sequence[Sequence[Scan]], seed: int
) -> Model:
    """`settings` have placeholders for all but the `fixed` keys."""
    is_video = settings["sensor"][0]["kind"] == "box"
    _check_enough(groups, *((1, 1) if is_video else (LEAST_DETECTIONS, LEAST_SCANS)))
    settings = (timing(groups) if ("period",) not in fixed else {}) | settings
    fill_regions(settings, fixed, groups)
    placeholder = validate(settings)
    excerpt = take_excerpt(placeholder, groups)
    check_rows_share_times(placeholder, excerpt)
    guess = start.fill_rough_values(settings, fixed, excerpt)
    settings = with_clutter_sources(settings, fixed, excerpt, None)
    candidate, linked, errors = _iterate(
        settings, fixed, excerpt, video.LEASH if is_video else LEASH, seed
    )

    settings, count = candidate.settings(), sum(len(look.rows) for look in excerpt.looks)
    extent = "all" if excerpt.is_whole else "a sample of"
    heading = (
        f"Fitted by multiscan to {extent} {count:,} detections in {excerpt.scan_count:,} scans."
    )
    remarks = notes.uncertainties(settings, candidate.parameters, errors)
    if is_video:
        built_in = video.allow_for_lasting_errors(settings, fixed, groups)
        remarks |= dict.fromkeys(built_in, "The built-in value for video.")
    # One draw understates the evidence for faint tracks, so the first guess has a say too.
    elif guess.gain < LEAST_EVIDENCE and (empty := _all_clutter(settings, fixed, excerpt)):
        unlinked = linked._replace(links=NO_LINKS)
        if _height(settings, excerpt, linked) - _height(empty, excerpt, unlinked) < LEAST_EVIDENCE:
            settings = empty
            remarks = {key: notes.LOOSE for key in remarks if key[-1] not in RATES}
            heading += f"\n{notes.NO_OBJECTS}"
    for key, value in list(walk(settings)):
        is_place = key[-1] in ("region", "position")  # whose digits a far origin would use up
        if key not in fixed and not is_place and np.asarray(value).dtype == float:
            put(settings, key, _rounded(value))
    model = validate(settings)
    remarks |= dict.fromkeys(fixed, "Given, not fitted.")
    model._notes.update(notes.describe(settings, remarks, heading))
    return model


def _check_enough(groups: Sequence[Sequence[Scan]], detections: int, scans: int) -> None:
    sizes = [sum(int(np.isfinite(scan.values[:, 0]).sum()) for scan in group) for group in groups]
    if sum(sizes) < detections or np.count_nonzero(sizes) < scans:
        raise InputError(
            f"there is too little data to learn a model from: {sum(sizes)} detections in "
            f"{np.count_nonzero(sizes)} scans, where {detections} in {scans} are the least; "
            "give more data, or a complete model"
        )


def _iterate(
    settings: Settings, fixed: set[Key], excerpt: Excerpt, leash: float, seed: int
) -> tuple[Candidate, Linked, Any]:
    """The mean of the last rounds, the last links, and the standard errors."""
    looks, count = excerpt.looks, sum(len(look.rows) for look in excerpt.looks)
    rounds = int(np.clip(150_000 / (count + 25 * len(looks)), LEAST_ROUNDS, MOST_ROUNDS))
    reviews, settled = (1, rounds // 3, 2 * rounds // 3 - 1), 2 * rounds // 3 + 1
    candidate = Candidate.at(Parameters(settings, fixed, excerpt.least_noise), leash)
    linked = None
    trail = []
    work = plan_work(count, len(looks), effort=0.3)._replace(draws=0)
    for number in with_progress(range(rounds), "Fitting", rounds):
        model = Model.model_validate(candidate.settings())
        drawn = draw_links(
            model, excerpt, linked, work._replace(seeds=number < settled), stream(seed, number)
        )
        candidate = climb(candidate, looks, drawn, steps=2 if number < 3 else 1)
        if number in reviews:
            settings = candidate.settings()
            revised = _review(settings, fixed, excerpt, drawn, is_early=number == reviews[0])
            if not any(key[0] == "birth" for key in fixed):  # the sites may be other ones now
                drawn = drawn._replace(links=drawn.links.between_detections())
            if revised != settings:
                candidate = Candidate.at(Parameters(revised, fixed, excerpt.least_noise), leash)
        linked = drawn
        trail += [candidate.offsets] if number >= settled else []
    assert linked is not None and candidate.information is not None
    # Doubt about the links shows as the wandering of the estimate from round to round.
    variances = np.diag(np.linalg.inv(candidate.information)) + 2 * np.var(trail, axis=0)
    return candidate._replace(offsets=on_grid(np.mean(trail, axis=0))), linked, np.sqrt(variances)


def _review(
    settings: Settings, fixed: set[Key], excerpt: Excerpt, linked: Linked, is_early: bool
) -> Settings:
    """Reconsider the model's form: its motion, regions and misses and, later, special places."""
    revised = best_form(settings, fixed, excerpt, linked, is_early) or copy.deepcopy(settings)
    refine_regions(revised, fixed, excerpt, linked.links)
    add_occlusion(revised, fixed, excerpt, linked.links)
    if is_early:
        return revised
    revised = with_clutter_sources(revised, fixed, excerpt, linked.links)
    return with_birth_sites(revised, fixed, excerpt, linked.links)


def _all_clutter(settings: Settings, fixed: set[Key], excerpt: Excerpt) -> Settings | None:
    """The settings that call every detection false, unless the user's values rule that out."""
    if any(key[-1] in ("rate", "probability", "initial_count", "clutter_rate") for key in fixed):
        return None
    sensors = []
    for number, sensor in enumerate(settings["sensor"]):
        sizes = [len(look.rows) for look in excerpt.looks if look.sensor == number] or [0]
        sources = sum(source["rate"] for source in sensor.get("clutter_source", ()))
        rate = max(float(np.mean(sizes)) / excerpt.share - sources, 0.0)
        sensors.append(sensor | {"clutter_rate": rate})
    barren = {"anywhere": {"rate": 0.0, "initial_count": 0.0}, "site": {"probability": 0.0}}
    births = [birth | barren[birth["kind"]] for birth in settings["birth"]]
    return settings | {"sensor": sensors, "birth": births}


def _height(settings: Settings, excerpt: Excerpt, linked: Linked) -> float:
    terms, remainder = log_terms(Model.model_validate(settings), excerpt.looks, linked)
    return float(terms.sum() + remainder)


def _rounded(value: Any) -> Any:
    return (
        [_rounded(one) for one in value]
        if isinstance(value, list)
        else float(f"{value:.{DIGITS}g}")
    )
