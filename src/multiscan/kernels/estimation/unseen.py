"""The mean number of objects that were born anywhere and have not been detected yet."""

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry


@entry
def count_unseen(looks: Array, sensors: Array, born: Array, has_views: bool, unseen: Array) -> None:
    """Set the looks' `undetected`. `unseen` is per sensor: before them, and then after each.

    With fields of view, only its own sensor's looks thin the objects that a sensor has yet to see.
    """
    for index in range(len(looks)):
        look = looks[index]
        for sensor in range(unseen.shape[1]):
            count = unseen[index, sensor] * look.survive + born[index]
            if sensor == sensors[index]:
                look.undetected = count
            is_thinned = sensor == sensors[index] or not has_views
            unseen[index + 1, sensor] = count * look.miss if is_thinned else count
