"""One package per method, behind the protocol in `protocol.py`. Internal."""

from collections.abc import Callable

from multiscan.samplers.blocked.sampler import BlockedSampler
from multiscan.samplers.glmb.filter import GlmbFilter
from multiscan.samplers.glmb.smoother import GibbsSmoother
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import Sampler, Settings

METHODS: dict[str, Callable[[Physics, Settings], Sampler]] = {
    "blocked": BlockedSampler,
    "gibbs": GibbsSmoother,
    "filter": GlmbFilter,
}
