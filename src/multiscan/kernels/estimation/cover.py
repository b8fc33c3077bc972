"""How much of each box lies under another of its frame."""

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry


@entry
def fill_cover(corners: Array, looks: Array, can_cover: Array, cover: Array) -> None:
    """The largest share that any one box covers. Boxes are sorted by look and then by their left.

    `corners` has each one's left, top, right and bottom.
    """
    for one in range(len(looks)):
        for other in range(one + 1, len(looks)):
            if looks[other] != looks[one] or corners[other, 0] >= corners[one, 2]:
                break
            width = min(corners[one, 2], corners[other, 2]) - corners[other, 0]
            top = max(corners[one, 1], corners[other, 1])
            shared = width * (min(corners[one, 3], corners[other, 3]) - top)
            for below, above in (one, other), (other, one):
                if shared > 0.0 and can_cover[above]:
                    box = corners[below]
                    area = (box[2] - box[0]) * (box[3] - box[1])
                    cover[below] = max(cover[below], shared / area)
