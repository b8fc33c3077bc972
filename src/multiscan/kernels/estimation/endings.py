"""What it costs to end a track at each node."""

import math

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import log_add
from multiscan.kernels.algebra.operations import extent, predict
from multiscan.kernels.compiler.jit import kernel
from multiscan.kernels.estimation.existence import fill_fates
from multiscan.kernels.estimation.links import move_index
from multiscan.kernels.estimation.records import MISSED, NONE, Chain, Scene
from multiscan.kernels.estimation.weights import log_lone_object, update_belief


@kernel
def aim(scene: Scene, chain: Chain, belief: Array, last: int) -> None:
    """Note where a track that ends at a node is heading, so that it can leave a field of view."""
    node, moved = scene.nodes[last], chain.spare_beliefs[0]
    look = min(node.look + scene.max_gap, len(scene.looks) - 1)
    elapsed = scene.looks[look].time - scene.looks[node.look].time
    if scene.has_views and elapsed > 0.0:
        predict(belief, scene.moves[move_index(scene, node.look, look, 0)], 1.0, moved, chain.work)
        for axis in range(min(scene.dimensions, 3)):
            start = extent(belief, scene.readout, axis)[0]
            node.drift[axis] = (extent(moved, scene.readout, axis)[0] - start) / elapsed


@kernel
def price_ends(scene: Scene, chain: Chain, first_look: int, horizon: int) -> None:
    """Set `log_end` and `log_alone` from a look onwards, as if `horizon` were the last."""
    log_end, priced_look = 0.0, NONE
    as_object = or_nothing = math.inf  # most nodes of a look repeat these, so they are remembered
    for index in range(scene.looks[first_look].first_node, scene.looks[horizon].end_node):
        node = scene.nodes[index]
        if scene.has_views and node.look < horizon:
            update_belief(scene, chain, index)
            aim(scene, chain, chain.beliefs[index], index)
        if scene.has_views or node.site != NONE or node.look != priced_look:
            log_end = math.log(fill_fates(scene, chain, index, horizon))
            priced_look = node.look if node.site == NONE else NONE
        node.log_end = log_end + (node.log_beside[MISSED] if node.look < horizon else 0.0)
        earlier, as_object = as_object, log_lone_object(scene, chain, index)
        if as_object != earlier:
            or_nothing = log_add(as_object, 0.0)
        node.log_alone = as_object if node.has_past or node.kin else or_nothing
