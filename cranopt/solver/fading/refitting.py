"""Beams for a new channel on a plan's links, at the largest share of the targets that fits."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt._base.stop import Stop
from cranopt.ir import Constraints, Subproblem, signals
from cranopt.ir.beams import Beams
from cranopt.ir.radio import rates_for, sinr_for
from cranopt.mm.steps import Failure, Stepper
from cranopt.model.moments import KNOWN, Moments
from cranopt.model.network import Network
from cranopt.solver.combining import mmse
from cranopt.solver.fading.in_use import InUse, Outcome, combined
from cranopt.solver.infeasibility.scaling import largest_scale
from cranopt.solver.polishing import native
from cranopt.strategies.base import has_free_combiners

_PRECISION, _ROUNDS = 0.02, 6


class _Fit(NamedTuple):
    share: float
    rates_mbps: Floats
    beams: Complexes  # with quantisation noise counted in their power
    settled: bool = True  # whether the full targets were met or ruled out


class Refitter:
    """Under compression each antenna keeps its backhaul rate, and so its ratio of signal to noise.

    Quantisation noise is then a fixed share of what the antenna sends, and users hear it as they
    would a variance of the channel. No quantiser is left to solve for.
    """

    def __init__(self, used: InUse, target_mbps: Floats, max_power_w: Floats) -> None:
        self.used, self.backend = used, native()
        self.target_mbps, self.max_power_w = target_mbps, max_power_w
        signal_w, noise_w = signals.signal_w(used.beams), used.quantization_w
        self.noise_share = noise_w / np.where(noise_w > 0, signal_w + noise_w, 1)
        self.allowed = used.links[:, used.owner]
        if noise_w.any():  # an antenna that was cut has no backhaul
            self.allowed = self.allowed & (signal_w > 0)

    def __call__(self, channel: Complexes) -> Outcome:
        """For one draw of (users, receive antennas, columns)."""
        network = self.used.network
        channel = channel / np.sqrt(self.used.noise_w)[:, None, None]
        if has_free_combiners(network):
            fit = self._with_free_combiners(channel)
        elif network.combiners is None:
            fit = self._fit(channel[:, 0])
        else:
            fit = self._fit(_combined(channel, self.used.of_combiners(network.combiners)))
        return Outcome(fit.rates_mbps[None], np.array([fit.share == 1]), int(not fit.settled))

    def _with_free_combiners(self, channel: Complexes) -> _Fit:
        """Start along the strongest directions, and take MMSE combiners while they gain."""
        band = self.used.band
        heard = band.apart(channel * self.allowed[:, None])
        combiners = np.moveaxis(np.linalg.svd(heard, full_matrices=False)[0][..., 0], 0, -1)
        apart, count = channel.reshape(*channel.shape[:2], -1, band.subbands), band.subbands
        best = self._fit(_combined(channel, combiners))
        for _ in range(_ROUNDS):
            if best.share in (0, 1):
                break
            beams = best.beams * np.sqrt(1 - self.noise_share)[:, None]
            sent = Beams(beams, signals.signal_w(best.beams) * self.noise_share)
            combiners = mmse(
                Network(apart, noise_w=count, subbands=count, combiners=combiners), sent
            )
            if (fit := self._fit(_combined(channel, combiners))).share <= best.share:
                break
            best = fit
        return best

    def _fit(self, channel: Complexes) -> _Fit:
        network, band, moments = self.used.network, self.used.band, KNOWN
        if self.noise_share.any():
            moments = Moments((abs(channel) ** 2 * self.noise_share)[None])
            channel = channel * np.sqrt(1 - self.noise_share)
        beams, stalls = np.zeros_like(self.used.beams), list[bool]()

        def works(rates_mbps: Floats) -> bool:
            nonlocal beams
            given = channel, sinr_for(network, rates_mbps), self.used.owner, self.allowed
            constraints = Constraints(*given, self.max_power_w, moments=moments, band=band)
            if not constraints.reachable.all():
                return False
            weights = np.ones(len(constraints.entry_user))
            least_power = Subproblem(constraints, constraints.max_power_w, weights)
            if isinstance(step := Stepper(constraints, self.backend)(least_power), Failure):
                stalls.append(step.reason != Stop.INFEASIBLE)
                return False
            beams = constraints.beamformers(step)
            return True

        share = 1.0
        if not works(self.target_mbps):
            share = largest_scale(works, network, self.target_mbps, 1.0, _PRECISION)
        sinr = signals.sinr(channel, moments, beams, np.zeros(len(beams)), band)
        # With subbands no miss is ruled out, which the notes say once for all draws.
        return _Fit(share, rates_for(network, sinr), beams, bool(band) or not any(stalls[:1]))


def _combined(channel: Complexes, combiners: Complexes) -> Complexes:
    unit = combiners / np.linalg.norm(combiners, axis=1, keepdims=True)
    return combined(channel, unit.conj())
