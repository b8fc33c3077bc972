"""The weight of a head with all that follows it at once: nothing, one tail, or two daughters."""

import math

from multiscan.kernels.compiler.jit import kernel
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.weights import log_from_start, log_head, log_pair

FREEDOM = 4.0
"""Of the Student's t of the point between the daughters."""
LEAST_LIKENESS = -4.0
"""So that one odd size or age cannot rule a division out."""


@kernel
def _offset(scene: Scene, mother: int, daughter: int, axis: int) -> float:
    start, end = scene.nodes[mother], scene.nodes[daughter]
    offset = end.x - start.x if axis == 0 else end.y - start.y if axis == 1 else end.z - start.z
    return offset - scene.carries[mother, 1, axis] if len(scene.carries) else offset


@kernel
def _log_size(scene: Scene, mother: int, daughter: int) -> float:
    """The evidence from a daughter's size, against that of any object."""
    rule = scene.division[0]
    ratio = scene.traits[daughter, 0] / scene.traits[mother, 0] if rule.size_spread else math.nan
    if not 0.0 < ratio < math.inf:
        return 0.0
    error = (math.log(ratio) - rule.log_size_ratio) / rule.size_spread
    return max(math.log(rule.size_range / rule.size_spread) - 0.5 * error * error, LEAST_LIKENESS)


@kernel
def log_division(scene: Scene, mother: int, one: int, other: int) -> float:
    """The rate, times the density of the two detections over that of clutter there.

    The line between them has any direction and a log-normal length.
    """
    rule, axes, look = scene.division[0], scene.dimensions, scene.nodes[mother].look + 1
    if scene.nodes[one].look != look or scene.nodes[other].look != look:
        return NEVER
    centre = apart = 0.0
    for axis in range(axes):
        first, second = _offset(scene, mother, one, axis), _offset(scene, mother, other, axis)
        if max(abs(first), abs(second)) > rule.reach:
            return NEVER
        centre += ((first + second) / 2 / rule.centre_std) ** 2
        apart += (first - second) ** 2
    log_length = 0.5 * math.log(apart + 1e-300)
    total = math.lgamma((FREEDOM + axes) / 2) - math.lgamma(FREEDOM / 2)
    total -= axes * math.log(math.sqrt(FREEDOM * math.pi) * rule.centre_std)
    total -= (FREEDOM + axes) / 2 * math.log1p(centre / FREEDOM)
    total -= 0.5 * ((log_length - rule.log_distance) / rule.distance_spread) ** 2
    # Half the surface of the unit sphere, as the daughters are in no order.
    half_sphere = math.pi ** (axes / 2) / math.gamma(axes / 2)
    total -= (
        math.log(math.sqrt(2 * math.pi) * rule.distance_spread * half_sphere) + axes * log_length
    )
    total += _log_size(scene, mother, one) + _log_size(scene, mother, other)
    total += scene.looks[look].log_survive + rule.log_rate
    return total + scene.log_real[one] + scene.log_real[other]


@kernel
def _log_ripeness(scene: Scene, chain: Chain, mother: int) -> float:
    """The evidence from the time since her own division, if the model has a cycle."""
    rule, first = scene.division[0], mother
    if not rule.cycle_spread:
        return 0.0
    while chain.links[first].previous != NONE:
        first = chain.links[first].previous
    born = scene.born[first]
    if chain.kin[first].mother != NONE:
        born = scene.looks[scene.nodes[first].look].time
    if math.isnan(born):
        return 0.0
    age = (scene.looks[scene.nodes[mother].look + 1].time - born) / scene.period
    early = min(math.log(age) - rule.log_cycle, 0.0) / rule.cycle_spread
    return max(rule.log_ripe - 0.5 * early * early, LEAST_LIKENESS)


@kernel
def _log_life(scene: Scene, chain: Chain, first: int) -> float:
    """All of a track that follows its first detection."""
    later = chain.links[first].next
    if later == NONE:
        return scene.nodes[first].log_end
    return log_from_start(scene, chain, first, later, chain.links[later].regime)


@kernel
def log_family(scene: Scene, chain: Chain, head: int, one: int, other: int) -> float:
    """Any of the three may be NONE. None of them may be linked to another now."""
    if one == NONE or other == NONE:
        return log_pair(scene, chain, head, max(one, other))
    weight = NEVER if head == NONE else log_division(scene, head, one, other)
    if weight <= NEVER:
        return NEVER
    return (
        weight
        + _log_ripeness(scene, chain, head)
        + log_head(scene, chain, head)
        + _log_life(scene, chain, one)
        + _log_life(scene, chain, other)
    )
