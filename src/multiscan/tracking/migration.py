"""Bring the contents of an old checkpoint to the present format.

A step must not depend on the kernels' records, which go on changing after it is written.
"""

import numpy as np

from multiscan.model.model import Model, space_of
from multiscan.samplers.protocol import State

_VIEW = ("low", "high", "origin", "facing", "least_cosine", "nearest", "farthest")
_RENAMED = {"linked": "linked_looks", "weights": "hypothesis_weight"}
_RENAMED |= {"members": "hypothesis_tracks", "sizes": "hypothesis_size"}


def sampler_from_version_1(old: State, model: Model) -> State:
    """Version 1 held the sampler's records field for field."""
    regimes = len(space_of(model).regimes)
    state = _window(old, regimes) | {
        new: old[name] for name, new in _RENAMED.items() if name in old
    }
    if live := {name[5:]: array for name, array in old.items() if name.startswith("live_")}:
        state |= {f"live_{name}": array for name, array in _window(live, regimes).items()}
    if "steps" in old:
        steps, tracks = old["steps"], old["tracks"]
        state["step_node"] = steps["node"]
        state["step_regime"] = np.where(steps["regime"] < regimes, steps["regime"], -1)
        state["track_length"], state["track_last_look"] = tracks["length"], tracks["until"]
    return state


def _window(old: State, regimes: int) -> State:
    closed, before = old["position"]
    count = np.searchsorted(old["node_records"]["look"], closed)
    past, ends, beliefs = (
        old["looks"][:closed],
        old["node_records"][:count],
        old["node_priors"][:count],
    )
    if beliefs.dtype.names:  # one record for each axis
        pp, pv, vv = (
            beliefs[name][..., None] * np.eye(beliefs.shape[1]) for name in ("pp", "pv", "vv")
        )
        means = np.hstack([beliefs["position"], beliefs["velocity"]])
        covariances = np.block([[pp, pv], [pv, vv]])
    else:
        means, covariances = beliefs[:, -1], beliefs[:, :-1]
    return {
        "looks_before": before,
        "open_looks": len(old["looks"]) - closed,
        "undetected": old["unseen"][:closed],
        "past_time": past["time"],
        "past_log_survival": past["log_survive"],
        "past_miss": past["miss"],
        **{f"past_view_{name}": past[name] for name in _VIEW},
        **{f"end_{name}": ends[name] for name in ("look", "site", "x", "y", "z", "drift")},
        "end_is_certain": ends["has_past"],
        "end_log_odds": ends["log_start"],
        "end_noise_scale": ends["scale"],
        "end_mean": means,
        "end_covariance": covariances,
        "end_traits": old["node_traits"][:count],
        "node_name": old["node_rows"],
        "node_next": old["node_successors"],
        "node_regime": np.where(old["node_regimes"] < regimes, old["node_regimes"], -1),
        "node_track": old["node_keys"],
    }
