"""The factors of a track's weight that come from surviving, being missed and dying.

Where a sensor has a field of view, an unseen object is taken to be on the straight line between its
detections, or to drift on from its last one. That keeps these factors out of the Gaussian algebra.
"""

import math

from multiscan.arrays import Array, Record
from multiscan.kernels.algebra.chance import log_add
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.records import MISSED, NEVER, NONE, SEEN, Chain, Scene

FORBIDDEN = -1e6
"""The log weight of a link that a bound rules out. NEVER would swamp a sum."""


@kernel
def in_view(look: Record, x: float, y: float, z: float) -> bool:
    low, high = look.low, look.high
    if not (low[0] <= x <= high[0] and low[1] <= y <= high[1] and low[2] <= z <= high[2]):
        return False
    x, y, z = x - look.origin[0], y - look.origin[1], z - look.origin[2]
    ground = math.sqrt(x * x + y * y)
    if x * look.facing[0] + y * look.facing[1] < look.least_cosine * ground:
        return False
    return look.nearest <= math.sqrt(ground * ground + z * z) <= look.farthest


@inlined
def first_chance(node: Record) -> int:
    """The first look that could detect an object after this node."""
    return node.look + (node.site == NONE)


@kernel
def _has_drifted_out(scene: Scene, node: Record, look: int) -> bool:
    elapsed, drift = scene.looks[look].time - scene.looks[node.look].time, node.drift
    x, y, z = node.x + elapsed * drift[0], node.y + elapsed * drift[1], node.z + elapsed * drift[2]
    return not in_view(scene.looks[look], x, y, z)


@inlined
def miss_probability(scene: Scene, node: Record, look: int) -> float:
    if scene.has_views and _has_drifted_out(scene, node, look):
        return 1.0
    return scene.looks[look].miss * scene.streaks[look - first_chance(node)].miss


@kernel
def _log_out_of_view(scene: Scene, start: Record, end: Record) -> float:
    """The miss factors between two nodes that do not apply, as the object was out of view."""
    began = scene.looks[start.look].time
    duration = scene.looks[end.look].time - began
    total = 0.0
    for index in range(first_chance(start), end.look):
        look = scene.looks[index]
        share = (look.time - began) / duration if duration > 0.0 else 0.0
        x, y = start.x + share * (end.x - start.x), start.y + share * (end.y - start.y)
        if not in_view(look, x, y, start.z + share * (end.z - start.z)):
            total += look.log_miss
    return total


@inlined
def log_unseen_through(scene: Scene, node: Record, look: int) -> float:
    """Surviving to a look and being missed at each chance up to it, if always in view."""
    own = scene.looks[node.look]
    total = scene.looks[look].log_unseen - own.log_unseen
    total += scene.streaks[look + 1 - first_chance(node)].log_missed
    return total if node.site == NONE else total + own.log_miss


@inlined
def log_unseen_until(scene: Scene, node: Record, look: int) -> float:
    """The same, but detected at that look. The detection's own weight holds its P_D."""
    total = 0.0
    if look > node.look:
        total = log_unseen_through(scene, node, look - 1) + scene.looks[look].log_survive
    misses = look - first_chance(node)
    return total + scene.streaks[misses].log_found + node.log_beside[MISSED if misses else SEEN]


@inlined
def _log_spell(scene: Scene, node: Record, look: int) -> float:
    """The other way to that look: hidden from every sensor."""
    lived = scene.looks[look].log_lived - scene.looks[node.look].log_lived
    return lived + scene.spells[look - first_chance(node)].log_ends


@inlined
def most_log_unseen(scene: Scene, node: Record, look: int) -> float:
    """A bound on `log_unseen_until` wherever the object goes, as it may be out of some views."""
    if scene.has_views:
        before = scene.looks[max(look - 1, node.look)]
        most = before.log_surely_unseen - scene.looks[node.look].log_surely_unseen
    else:
        most = log_unseen_until(scene, node, look)
    return log_add(most, _log_spell(scene, node, look)) if len(scene.spells) else most


@kernel
def _log_likeness(scene: Scene, head: int, tail: int) -> float:
    total = 0.0
    for trait in range(len(scene.trait_rules)):
        rule = scene.trait_rules[trait]
        before, after = scene.traits[head, trait], scene.traits[tail, trait]
        difference = math.log(before / after) if rule.is_relative else before - after
        if not math.isnan(difference):
            total += max(rule.floor, rule.peak - rule.curvature * difference * difference)
    return total


@kernel
def _is_too_long(scene: Scene, head: int, end: Record) -> bool:
    """The bound is on an object's own step, without the common motion."""
    start = scene.nodes[head]
    periods = (scene.looks[end.look].time - scene.looks[start.look].time) / scene.period
    steps, square = (end.x - start.x, end.y - start.y, end.z - start.z), 0.0
    for axis in range(scene.dimensions if scene.dimensions <= 3 else 2):  # then a box's sides
        carried = scene.carries[head, end.look - start.look, axis] if len(scene.carries) else 0.0
        stretch = start.scale if scene.is_stretched and axis < 2 else 1.0
        square += (steps[axis] - carried) ** 2 / stretch
    return start.site == NONE and square > (scene.max_step * max(periods, 1.0)) ** 2


@inlined
def _spans_the_map(start: Record, end: Record) -> bool:
    """One scale serves for a whole link, so the map's may not double along it."""
    return max(start.scale, end.scale) > 2.0**2 * min(start.scale, end.scale)


@inlined
def ticks_between(scene: Scene, head: int, tail: int) -> int:
    start, end = scene.nodes[head], scene.nodes[tail]
    return (end.look - start.look) * scene.ticks + end.tick - start.tick


@inlined
def log_gap(scene: Scene, head: int, tail: int) -> float:
    """Everything that a link weighs apart from the motion and the detection at its end."""
    start, end = scene.nodes[head], scene.nodes[tail]
    follows = end.look == start.look + 1 and start.site == NONE
    total = log_unseen_until(scene, start, end.look) + end.log_beside[SEEN if follows else MISSED]
    if len(scene.rhythm):
        # The streaks give the most that any link over so many looks can weigh.
        looks = end.look - start.look
        streak, ticks = scene.streaks[looks - 1], ticks_between(scene, head, tail)
        total += scene.rhythm[ticks] - streak.log_missed - streak.log_found
        total -= (looks - 1) * scene.looks[end.look].log_miss
    if scene.has_views:
        total -= _log_out_of_view(scene, start, end)
    if len(scene.spells) and start.site == NONE:
        total += math.log(1.0 - scene.spells[0].lasts)
        if not follows:
            total = log_add(total, _log_spell(scene, start, end.look))
    if scene.max_step and _is_too_long(scene, head, end):
        total += FORBIDDEN
    if scene.is_stretched and start.site == NONE and _spans_the_map(start, end):
        total += FORBIDDEN
    if len(scene.trait_rules):
        total += _log_likeness(scene, head, tail)
    return total


@kernel
def log_coast(scene: Scene, last: int, until: int, horizon: int) -> float:
    """Living unseen from a track's last node through look `until`, then dying if data follows."""
    node = scene.nodes[last]
    if until - node.look >= scene.max_gap:
        return NEVER
    total = log_unseen_through(scene, node, until)
    for look in range(first_chance(node), until + 1 if scene.has_views else 0):
        if _has_drifted_out(scene, node, look):
            total -= scene.looks[look].log_miss
    if until < horizon:
        dying = 1.0 - scene.looks[until + 1].survive
        if dying == 0.0 and until + 1 - node.look == scene.max_gap:
            dying = scene.looks[until + 1].miss  # no time passes, but it is followed no further
        total += math.log(dying) if dying > 0.0 else NEVER
    return total


@kernel
def _allow_for_hiding(scene: Scene, misses: Array, reach: int) -> None:
    """Turn each look's own chance of a miss into that given all the misses before it."""
    plainly, so_far = 1.0 - scene.spells[0].lasts, 1.0
    for gap in range(1, reach + 1):
        plainly *= misses[gap]
        either = plainly + scene.spells[gap].lasts
        misses[gap], so_far = either / so_far, either


@kernel
def fill_fates(scene: Scene, chain: Chain, last: int, horizon: int) -> float:
    """Sum out the time of death of a track that is not detected after node `last`.

    Returns the probability of never being detected again, from D = Q_S + P_S Q_D D(next look), and
    leaves in `chain.fates[g]` the probability that the object still exists g looks later.
    """
    node, fates = scene.nodes[last], chain.fates
    reach = min(scene.max_gap, horizon - node.look)
    unseen = 1.0
    for gap in range(scene.max_gap, reach, -1):
        fates[gap] = 0.0
    for gap in range(1, reach + 1):
        fates[gap] = miss_probability(scene, node, node.look + gap)
    if len(scene.spells) and node.site == NONE:
        _allow_for_hiding(scene, fates, reach)
    for gap in range(reach, 0, -1):
        survive = scene.looks[node.look + gap].survive
        lives = survive * fates[gap] * unseen
        unseen = 1.0 - survive + lives
        fates[gap] = lives / unseen
    fates[0] = 1.0
    for gap in range(1, reach + 1):
        fates[gap] *= fates[gap - 1]
    return unseen if node.site == NONE else unseen * miss_probability(scene, node, node.look)
