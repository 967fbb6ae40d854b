"""A channel known exactly: stations and links last, and beams are made afresh for each draw."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, gaussian, require
from cranopt._base.errors import InputError
from cranopt._base.stop import Stop
from cranopt.ir import Constraints, Subproblem, signals
from cranopt.ir.beams import Beams
from cranopt.ir.quantities import PROMISE
from cranopt.ir.radio import rates_for, sinr_for
from cranopt.mm.steps import Failure, Stepper
from cranopt.model.moments import KNOWN, Moments
from cranopt.model.network import Network
from cranopt.model.power.hardware import lay_over
from cranopt.model.power.model import PowerModel
from cranopt.scenarios.fading import over_subbands
from cranopt.solver.combining import mmse
from cranopt.solver.fading.in_use import InUse, Outcome, Trial, combined, is_flat
from cranopt.solver.infeasibility.scaling import largest_scale
from cranopt.solver.plan import Plan
from cranopt.solver.polishing import native
from cranopt.strategies.base import has_free_combiners

_OWN_CAPS = "max_power_w", "backhaul_limit_mbps", "all_awake"  # which the links and limits keep
_PRECISION = 0.02  # of the share of the targets that fits
_ROUNDS = 6  # of MMSE combiners


def trial(
    plan: Plan,
    used: InUse,
    channels: NDArray[Any] | None,
    power: PowerModel,
    spread_s: float | None,
) -> Trial:
    network = used.network
    count = used.band.subbands
    if plan.shared_links is not None or plan.quantization_covariance_w is not None:
        raise InputError(
            f"fade is not built for a {plan.strategy!r} plan on a channel that is known exactly, "
            "where it makes beams afresh; solve with an error_variance to try the plan's own "
            "beams, or use 'data-sharing' or 'compression'"
        )
    if channels is None and spread_s is None and not is_flat(network):
        raise InputError(
            "the channel differs between subbands, and a network does not record its delay spread; "
            "give cranopt.fade a delay_spread_s, or channels of your own"
        )
    refit = Refitter(used, plan.target_mbps[used.users], _max_power_w(plan, power)[used.stations])
    gain = _mean_gain(used)
    antennas = network.antennas[used.stations]
    amplitude = np.sqrt(gain).repeat(antennas, axis=1)[:, None]

    def drawn(rng: np.random.Generator) -> Complexes:
        shape = len(gain), network.receive_antennas or 1
        centre = amplitude * gaussian(rng, *shape, antennas.sum())
        if not spread_s:
            return np.asarray(centre.repeat(count, axis=2))
        spread = spread_s * network.bandwidth_hz
        return over_subbands(rng, centre, gain, antennas, count, spread).reshape(*shape, -1)

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        if channels is None:
            return refit(drawn(rng))
        return refit(used.of_channel(channels[draws.start]))

    return Trial(run, None, _notes(plan, channels is None, spread_s))


def _max_power_w(plan: Plan, power: PowerModel) -> Floats:
    limit_w = lay_over(power, plan.network, 1.0).max_power_w
    sent_w = plan.transmit_w
    assert sent_w is not None
    if (over := sent_w > limit_w * (1 + PROMISE)).any():
        station = int(over.argmax())
        raise InputError(
            f"station {station} sends {sent_w[station]:.4g} W in the plan, past its limit of "
            f"{limit_w[station]:.4g} W; give the power model that the plan was solved with"
        )
    return limit_w


def _mean_gain(used: InUse) -> Floats:
    """(users, stations), from the network's record or else from its one draw."""
    network = used.network
    if (gain := network.mean_gain) is not None:
        mend = "that is a link SNR above 300 dB a watt, so check its unit and noise_w"
        require("mean_gain", gain, gain < 1e30 * network.noise_w[:, None], mend)
        return gain[np.ix_(used.users, used.stations)]
    counts = network.columns_per_station[used.stations]
    power = (abs(used.of_channel(network.channel)) ** 2).mean(1)
    return np.asarray(np.add.reduceat(power, np.cumsum(counts) - counts, axis=1) / counts)


def _notes(plan: Plan, drawn: bool, spread_s: float | None) -> tuple[str, ...]:
    network = plan.network
    split = (plan.network.subbands or 1) > 1
    if not drawn:
        notes = ["the channels are your own"]
    elif network.mean_gain is not None:
        notes = ["each draw has Rayleigh fading about the network's mean gains"]
    else:
        notes = [
            "each draw has Rayleigh fading, but the network has no mean_gain: its one draw stands "
            "in for the mean, which flatters the links that were chosen for it"
        ]
    if drawn and spread_s:
        notes.append(f"its echoes have an exponential profile, of {spread_s * 1e9:g} ns RMS")
    elif drawn and split:
        notes.append("each draw is the same in all subbands")
    notes += [
        "the plan's links are kept, and beams are made afresh; where the targets do not fit, all "
        "users get the largest share of them that does, to 2%",
        "the plan's watts are not kept: stations may send up to the limits of the network, and of "
        "any power model given here",
    ]
    if split:
        notes.append(
            "rates are allocated afresh, and an allocation that fits may exist where none was found"
        )
    if plan.quantization_w is not None:
        where = ", in each subband" if split else ""
        notes.append(f"each antenna keeps the backhaul rate that it has in the plan{where}")
    if has_free_combiners(network):
        notes.append("combiners are chosen afresh by a few MMSE rounds, and better ones may exist")
    if lost := [name for name in plan.shadow_prices or () if name not in _OWN_CAPS]:
        notes.append(
            "a plan holds only the names of your constraints, so those on power are not kept: "
            f"it was solved with {', '.join(map(repr, lost))}"
        )
    return tuple(notes)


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
        self.used = used
        self.backend = native()
        self.target_mbps = target_mbps
        self.max_power_w = max_power_w
        signal_w = signals.signal_w(used.beams)
        noise_w = used.quantization_w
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
        apart = channel.reshape(*channel.shape[:2], -1, band.subbands)
        count = band.subbands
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
        network = self.used.network
        band = self.used.band
        moments = KNOWN
        if self.noise_share.any():
            moments = Moments((abs(channel) ** 2 * self.noise_share)[None])
            channel = channel * np.sqrt(1 - self.noise_share)
        beams = np.zeros_like(self.used.beams)
        stalls = list[bool]()

        def works(rates_mbps: Floats) -> bool:
            nonlocal beams
            targets = sinr_for(network, rates_mbps, self.used.users)
            given = channel, targets, self.used.owner, self.allowed
            constraints = Constraints(*given, self.max_power_w, moments=moments, band=band)
            if not constraints.is_reachable:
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
        rates_mbps = rates_for(network, sinr, self.used.users)
        # With subbands no miss is ruled out, which the notes say once for all draws.
        return _Fit(share, rates_mbps, beams, bool(band) or not any(stalls[:1]))


def _combined(channel: Complexes, combiners: Complexes) -> Complexes:
    unit = combiners / np.linalg.norm(combiners, axis=1, keepdims=True)
    return combined(channel, unit.conj())
