"""A window in the terms of the checkpoint format, which do not depend on the kernels' records.

The *past* is the closed looks that a link can still span. An *end* is a frozen node. Open nodes are
made again from their looks, so only their names are kept. `docs/streams.md` lists the arrays.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.records import LOOK, NONE
from multiscan.model.base import inside_unit
from multiscan.model.model import Model
from multiscan.model.sensors.observation import FieldOfView
from multiscan.samplers.nodes import blank_nodes
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import State
from multiscan.samplers.window import Window
from multiscan.scans import Look

_PAST = {"time": "time", "log_survival": "log_survive", "miss": "miss"}
_PAST |= {"undetected": "undetected", "carried": "carried"}
_PAST |= {f"view_{name}": name for name in FieldOfView._fields}
_ENDS = {"look": "look", "site": "site", "is_certain": "has_past", "log_odds": "log_start"}
_ENDS |= {"x": "x", "y": "y", "z": "z", "drift": "drift", "noise_scale": "scale", "tick": "tick"}
_ENDS |= {"log_beside": "log_beside"}
"""The format's name for each quantity, and the field that holds it today."""


def saved(window: Window) -> State:
    nodes, past = window.nodes, window.looks[: window.first_open]
    count = window.first_node(window.first_open)
    means, covariances = window.physics.algebra.unpack_beliefs(nodes.priors[:count])
    regimes = np.where(nodes.regimes < window.physics.regimes, nodes.regimes, NONE)
    return {
        "looks_before": np.array(window.looks_dropped),
        "open_looks": np.array(window.open_looks),
        "warps": window.warps,
        "undetected": window.unseen[: window.first_open],
        **{f"past_{name}": past[field] for name, field in _PAST.items()},
        **{f"end_{name}": nodes.records[field][:count] for name, field in _ENDS.items()},
        "end_mean": means,
        "end_covariance": covariances,
        "end_traits": nodes.traits[:count],
        "end_born": nodes.born[:count],
        "end_groups": nodes.group_priors[:count],
        "end_is_doubtful": nodes.is_doubtful[:count],
        "end_seen_by": nodes.seen_by[:count],
        "node_name": nodes.rows,
        "node_next": nodes.successors,
        "node_mother": nodes.mothers,
        "node_regime": regimes,
        "node_track": nodes.keys,
    }


def for_another_model(state: State, old: Model, new: Model) -> State:
    """Without what lies behind current rows, and with the past's misses as likely as the new says.

    One sensor's streaks of misses are relative to its single miss. With the old one in its place,
    an object would grow likelier the longer it went unseen.
    """
    state = {name: own for name, own in state.items() if not name.startswith("live_")}
    if len(new.sensor) == 1 and "past_miss" in state:
        before, after = (1 - inside_unit(own.sensor[0].detection_probability) for own in (old, new))
        state["past_miss"] = (state["past_miss"] * (after / before)).clip(max=1)
    return state


def restored(physics: Physics, state: State, looks: Sequence[Look]) -> Window:
    """`looks` end with its open ones."""
    window, count = Window(physics), len(state["end_look"])
    optional = "end_tick", "end_log_beside", "past_undetected", "past_carried"
    state = dict.fromkeys(optional, np.zeros(())) | state
    window.looks = past = np.zeros(len(state["past_time"]), LOOK)
    for name, field in _PAST.items():
        past[field] = state[f"past_{name}"]
    past["survive"], past["log_miss"] = np.exp(past["log_survive"]), np.log(past["miss"])
    window.unseen, window.first_open = state["undetected"], len(past)
    window.looks_dropped, window.nodes = int(state["looks_before"]), blank_nodes(physics, count)
    for name, field in _ENDS.items():
        window.nodes.records[field] = state[f"end_{name}"]
    window.nodes.priors[:] = physics.algebra.pack_beliefs(
        state["end_mean"], state["end_covariance"]
    )
    window.nodes.traits[:], window.nodes.born[:] = (
        state["end_traits"],
        state.get("end_born", np.nan),
    )
    window.nodes.is_doubtful[:] = state.get("end_is_doubtful", False)
    for name, own in ("groups", window.nodes.group_priors), ("seen_by", window.nodes.seen_by):
        if np.shape(state.get(f"end_{name}", ())) == own.shape:
            own[:] = state[f"end_{name}"]  # unless the model has changed since
    open_looks = int(state["open_looks"])
    warps = state.get("warps", np.zeros((len(past) + open_looks, 0)))
    window.warps = warps[: len(past)]
    window.append(looks[len(looks) - open_looks :], warps[len(past) :])
    window.keep(np.append(np.arange(count), count + _places(window, count, state["node_name"])))
    nodes, regimes = window.nodes, state["node_regime"]
    nodes.rows[:], nodes.successors[:] = state["node_name"], state["node_next"]
    nodes.regimes[:] = np.where(regimes == NONE, physics.regimes, regimes % physics.regimes)
    looks_spanned = nodes.records["look"][nodes.successors] - nodes.records["look"]
    nodes.successors[looks_spanned > physics.max_gap] = NONE  # the model may have changed since
    nodes.keys[:], nodes.mothers[:] = state["node_track"], state.get("node_mother", NONE)
    return window


def _places(window: Window, first: int, names: Array) -> Array:
    """Where each open node of these names stands among the window's."""
    order = np.argsort(window.nodes.rows[first:])
    return order[np.searchsorted(window.nodes.rows[first:], names[first:], sorter=order)]
