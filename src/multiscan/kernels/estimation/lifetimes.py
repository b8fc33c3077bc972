"""How far beyond its first and its last detection a track's object may exist.

An object that is seldom seen is likelier to be there unseen, so its group counts where it has one.
"""

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.existence import fill_fates
from multiscan.kernels.estimation.records import (
    DAUGHTER,
    LOG_NO_SURVIVOR,
    MOTHER,
    NONE,
    Chain,
    Scene,
)
from multiscan.kernels.estimation.visibility import update_group_belief, update_group_message

NO_CHANCE = 1e-12


@inlined
def _chance_unseen(scene: Scene, belief: Array, looks: int) -> float:
    """That an object of these groups is missed at least so many times in a row."""
    total = 0.0
    for group in range(len(belief)):
        total += belief[group] * scene.group_silences[looks, group]
    return total


@inlined
def _as_fates(weights: Array, reach: int) -> None:
    """From those of each number of looks up to `reach`, the chance of at least so many."""
    for looks in range(reach, 0, -1):
        weights[looks - 1] += weights[looks]
    for looks in range(reach, -1, -1):
        weights[looks] /= weights[0]


@kernel
def looks_before(scene: Scene, chain: Chain, first: int, last: int) -> int:
    """How many there can be. `chain.fates[g]` is left as the chance of at least g."""
    node, fates = scene.nodes[first], chain.fates
    is_born = node.site != NONE or node.kin & DAUGHTER
    reach, fates[0] = 0 if is_born else min(scene.max_gap, node.look), 1.0
    if not (len(scene.group_shares) and reach and scene.looks[node.look].carried):
        for looks in range(reach):
            fates[looks + 1] = fates[looks] * scene.looks[node.look - looks].carried
            if fates[looks + 1] < NO_CHANCE:
                return looks
        return reach
    while last != NONE:
        update_group_message(scene, chain, last)
        last = chain.links[last].previous
    belief = chain.group_beliefs[-1]
    for group in range(len(belief)):
        belief[group] = scene.group_shares[group] * chain.group_messages[first, group]
    for looks in range(reach + 1):
        look = scene.looks[node.look - looks]
        births = look.undetected * (1.0 - look.carried)
        fates[looks] = births * _chance_unseen(scene, belief, looks)
        if look.log_survive <= LOG_NO_SURVIVOR:
            reach = looks
            break
    fates[0] += 1e-300  # in case nothing is ever born
    _as_fates(fates, reach)
    return reach


@kernel
def looks_after(scene: Scene, chain: Chain, first: int, last: int) -> int:
    """Likewise."""
    node, fates, horizon = scene.nodes[last], chain.fates, len(scene.looks) - 1
    reach = 0 if node.kin & MOTHER else min(scene.max_gap, horizon - node.look)
    fill_fates(scene, chain, last, horizon)
    if not len(scene.group_shares) or node.site != NONE:
        return reach
    while first != NONE:
        update_group_belief(scene, chain, first)
        first = chain.links[first].next
    for looks in range(reach + 1):
        fates[looks] -= fates[looks + 1] if looks < reach else 0.0
        fates[looks] *= _chance_unseen(scene, chain.group_beliefs[last], looks)
        fates[looks] /= _chance_unseen(scene, scene.group_shares, looks)
    _as_fates(fates, reach)
    return reach
