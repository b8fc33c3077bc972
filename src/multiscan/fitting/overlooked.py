"""Find objects that are so much faster than the rest that the model calls them clutter.

A fit follows the many, such as parked cars or fixed stars. It then never links the few that move,
and so never learns of them. They show as straight lines among the detections that are left over.
"""

from multiscan.fitting import summaries
from multiscan.fitting.closeness import guess_lines, spots_of
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.model.evidence import Pace
from multiscan.model.model import Model, space_of

LEAST_GAIN = 15.0
"""In log likelihood, over twice what the layout of the clutter gives."""
CONTROL_SCANS = 4
LEAST_STRAIGHTNESS = 3.0
"""The step over the scatter about the line."""


def overlooked_pace(model: Model, excerpt: Excerpt, links: Links, usual: Pace) -> Pace | None:
    """`usual` is that of the links."""
    left = []
    for own, seen in zip(space_of(model).instruments, summaries.sightings(model, excerpt, links)):
        looks_real = own.log_confidence(own.named(seen.values)) >= 0
        left.append(seen._replace(is_linked=looks_real & ~seen.is_linked))
    if max(own.is_linked.sum() for own in left) < LEAST_GAIN:
        return None
    spots = spots_of(model, left)
    least_step = 2 * usual.step * spots.scale
    lines = guess_lines(spots, least_step)
    if lines.gain < LEAST_GAIN or lines.step < LEAST_STRAIGHTNESS * lines.scatter:
        return None
    if lines.gain < LEAST_GAIN + 2 * guess_lines(spots, least_step, CONTROL_SCANS).gain:
        return None
    return usual._replace(step=lines.step / spots.scale, surprise=lines.scatter / 2 / spots.scale)
