"""The Gaussian operations that kernels use, resolved to `axes` or `dense` when they compile.

A *belief* is a Gaussian over the state. A *message* is the likelihood of some detections as a
function of the state, exp(h'd - d'Jd/2), where d is the state less the message's origin. Keeping
the origin at a nearby detection saves the digits that map coordinates would cost. A *move* is a
transition F with noise `scale` * Q. Neither Q nor J is ever inverted: both may be singular.
"""

# mypy: disable-error-code="empty-body"

from collections.abc import Callable

from numba import types
from numba.extending import overload

from multiscan.arrays import Array
from multiscan.kernels.algebra import axes, dense
from multiscan.kernels.compiler.jit import INNER, Function

Pair = tuple[float, float]


def _resolved(declaration: Function) -> Function:
    name = declaration.__name__

    @overload(declaration, jit_options=INNER | {"forceinline": True}, strict=False)
    def on_axes(first: types.Array, *others: types.Type) -> Callable | None:
        return getattr(axes, name) if isinstance(first.dtype, types.Record) else None

    @overload(declaration, jit_options=INNER, strict=False)
    def on_matrices(first: types.Array, *others: types.Type) -> Callable | None:
        return None if isinstance(first.dtype, types.Record) else getattr(dense, name)

    return declaration


@_resolved
def predict(belief: Array, move: Array, scale: float, out: Array, work: Array) -> None:
    """Write the belief after a move."""


@_resolved
def fuse(belief: Array, message: Array, work: Array) -> Pair:
    """Condition a belief on a message, in place.

    Returns (e, v), where the integral of their product is exp(e) / sqrt(v).
    """


@_resolved
def overlap(
    belief: Array, move: Array, scale: float, message: Array, spare: Array, work: Array
) -> Pair:
    """What `fuse` would return after `predict`, without keeping the belief."""


@_resolved
def surprise(belief: Array, message: Array, slope: Array, curvature: Array, work: Array) -> None:
    """Write the gradient and minus the Hessian of `fuse`'s log integral, in the belief's mean.

    Entries of the Hessian that the model makes zero may be left untouched.
    """


@_resolved
def retrodict(message: Array, move: Array, scale: float, out: Array, work: Array) -> float:
    """Write the message about the state before a move. Returns the log of the factor left over."""


@_resolved
def absorb(message: Array, measurement: Array, work: Array) -> float:
    """Multiply a message by a detection's, in place. Returns the log of the factor left over."""


@_resolved
def displace(belief: Array, offsets: Array, times: float) -> None:
    """Add so many times the offsets to a belief's position."""


@_resolved
def displace_message(message: Array, offsets: Array, times: float) -> None:
    """Likewise for the position that a message is about."""


@_resolved
def collapse(belief: Array, random: Array, work: Array) -> None:
    """Replace a belief with certainty about a state drawn from it."""


@_resolved
def copy(source: Array, target: Array) -> None:
    """Copy a belief or a message."""


@_resolved
def extent(belief: Array, readout: Array, axis: int) -> Pair:
    """The mean and variance of one coordinate of the position."""


@_resolved
def moments(belief: Array, readout: Array, mean: Array, covariance: Array) -> None:
    """Write the mean and covariance of the reported quantities, `readout` times the state.

    Entries of the covariance that the model makes zero may be left untouched.
    """
