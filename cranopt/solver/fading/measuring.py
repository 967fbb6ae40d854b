"""`fade` and its result: check the request, choose the channel model's trial, and run the draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cranopt._base.arrays import Floats, Mask, frozen, numeric, one_per, require, whole
from cranopt._base.deadline import Progress
from cranopt._base.errors import InputError, counted, named
from cranopt._base.lazy import cached_property
from cranopt.ir.quantities import PROMISE
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.model.statistics import MeanGains, SampleMoments
from cranopt.scenarios.fading import checked_spread
from cranopt.solver.fading import channel_error, known_channel, local_precoders
from cranopt.solver.fading.in_use import InUse, Outcome, Trial
from cranopt.solver.plan import Plan
from cranopt.strategies.power_choice import PowerChoice, resolve

DRAWS = 1000
FEWEST_DRAWS = 20
MAX_RATES = 2**25
_AT_ONCE = 2**19  # numbers in a chunk of draws

_Given = NDArray[Any] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FadingRates:
    """What `fade` found. These are measurements, and no promise of an outage probability.

    Attributes:
        plan: the plan that was tried.
        rates_mbps: (draws, users), zero for a user that the plan does not serve.
        served: (users,) mask of those that it does.
        fits: (draws,) mask of those in which the plan's links carried every target. It is None
            unless beams are made afresh, as they are for a known channel.
        notes: what was drawn, what was kept of the plan, and any caveats.
    """

    plan: Plan
    rates_mbps: Floats
    served: Mask
    fits: Mask | None
    notes: tuple[str, ...]

    @property
    def channel_model(self) -> str:
        """That of the plan's network."""
        return self.plan.network.channel_model

    @property
    def draws(self) -> int:
        """How many there were."""
        return len(self.rates_mbps)

    @property
    def target_mbps(self) -> Floats:
        """(users,) the rates asked for."""
        return self.plan.target_mbps

    @cached_property
    def mean_mbps(self) -> Floats:
        """(users,) the mean over the draws."""
        return frozen(self.rates_mbps.mean(0))

    @cached_property
    def fifth_percentile_mbps(self) -> Floats:
        """(users,) the 5% rate, which each user reached in 95% of the draws."""
        return self.percentile_mbps(5)

    def percentile_mbps(self, percent: ArrayLike) -> Floats:
        """(users,) the rate that each fell below in that percentage of the draws, or in its own."""
        percents = one_per("percent", percent, len(self.served), "user", "non-negative")
        if percents.max() > 100:
            raise InputError(f"percent is {percents.max():g}; it must be from 0 to 100")
        rates_mbps = np.zeros(len(percents))
        for level in np.unique(percents):
            users = percents == level
            rates_mbps[users] = np.percentile(self.rates_mbps[:, users], level, axis=0)
        return frozen(rates_mbps)

    @cached_property
    def outage(self) -> Floats:
        """(users,) the share of the draws in which each was below its target."""
        return frozen((self.rates_mbps < self.target_mbps * (1 - PROMISE)).mean(0))

    @property
    def fit_share(self) -> float | None:
        """The share of the draws in which the links fit; None where `fits` is."""
        return None if self.fits is None else float(self.fits.mean())

    def __repr__(self) -> str:
        mean, low = (
            (rates[self.served] / self.target_mbps[self.served]).min()
            for rates in (self.mean_mbps, self.fifth_percentile_mbps)
        )
        fit = "" if self.fit_share is None else f", links fit in {self.fit_share:.1%}"
        return (
            f"FadingRates({self.channel_model}, {counted(self.draws, 'draw')}{fit}; "
            f"lowest mean {mean:.0%} of target, lowest 5% rate {low:.0%})"
        )


def fade(
    plan: Plan,
    draws: int | None = None,
    seed: int = 0,
    *,
    channels: ArrayLike | None = None,
    precoders: ArrayLike | None = None,
    delay_spread_s: float | None = None,
    power: PowerChoice = None,
    progress: Callable[[Progress], object] | None = None,
) -> FadingRates:
    """Try a plan on draws of its network's fading, and measure each user's rate in each.

    With channel error, the beams stay and the error is drawn. With statistics, the amplitudes stay
    and the precoders follow the fading. For a channel that is known exactly, only the links stay,
    and beams are solved for in each draw. A user always knows its own gain in the draw.

    Args:
        plan: any plan that was found. The hybrid and multivariate compression need channel error.
        draws: how many, at least 20. By default 1,000, or all of `channels`, or those of a
            network from samples with MMSE precoders.
        seed: the same plan, draws and seed give the same rates.
        channels: your own draws, each in the shape of a channel: (draws, users, antennas), or
            (draws, users, receive antennas, antennas), and then any subbands.
        precoders: (draws, antennas, users), which a network from statistics needs with `channels`.
            They are scaled as `Network.from_samples` scales them.
        delay_spread_s: RMS, for draws of a known channel with subbands, as in the scenarios. One
            that differs between its subbands needs this or `channels`.
        power: the power model that the plan was solved with. Where beams are made afresh, they
            keep to its transmit limits, which a plan does not hold.
        progress: called with a `Progress` as the run goes. Returning True ends it early, though
            not before 20 draws.
    """
    used = _in_use(plan)
    network = plan.network
    rng = np.random.default_rng(whole("seed", seed))
    heard, sent = _checked_draws(network, channels, precoders)
    known = network.statistics
    if heard is None and draws is None and isinstance(known, SampleMoments) and known.adapts:
        heard, sent = local_precoders.kept_draws(plan, known)
    count = _count(draws, heard, network.users)
    spread_s = _checked_spread(delay_spread_s, network, heard)
    trial = _trial(plan, used, heard, sent, resolve(power), spread_s)

    rates_mbps = np.zeros((count, network.users))
    fits = list[bool]()
    unsettled = done = 0
    for chunk, outcome in _chunks(trial, rng, count):
        rates_mbps[chunk.start : chunk.stop, used.users] = outcome.rates_mbps
        done = chunk.stop
        fits += [] if outcome.fits is None else outcome.fits.tolist()
        unsettled += outcome.unsettled
        if progress and progress(Progress("fading", done / count)) and done >= FEWEST_DRAWS:
            break

    notes = list(trial.notes)
    served = np.isin(np.arange(network.users), used.users)
    if unsettled:
        notes.append(f"the solver stalled in {counted(unsettled, 'draw')}, counted as not fitting")
    if not served.all():
        notes.append(f"the plan does not serve {named('user', np.flatnonzero(~served), None)}")
    if done < count:
        notes.append(f"ended early, after {done:,} of {count:,} draws")
    return FadingRates(
        plan=plan,
        rates_mbps=frozen(rates_mbps[:done]),
        served=frozen(served),
        fits=frozen(np.array(fits)) if fits else None,
        notes=tuple(notes),
    )


def _chunks(trial: Trial, rng: np.random.Generator, count: int) -> Iterator[tuple[range, Outcome]]:
    from cranopt._base.workers.jobs import one_thread

    step = 1 if trial.size is None else _AT_ONCE // trial.size or 1
    for first in range(0, count, step):
        chunk = range(first, min(first + step, count))
        with one_thread():  # many small products, which threads slow on a busy machine
            outcome = trial.run(rng, chunk)
        yield chunk, outcome


def _trial(
    plan: Plan,
    used: InUse,
    channels: _Given,
    precoders: _Given,
    power: PowerModel,
    spread_s: float | None,
) -> Trial:
    statistics = plan.network.statistics
    if channels is not None and precoders is not None:
        return local_precoders.given_trial(used, channels, precoders)
    if isinstance(statistics, MeanGains):
        return local_precoders.mean_gain_trial(used, statistics)
    if isinstance(statistics, SampleMoments):
        return local_precoders.gaussian_trial(used, statistics)
    if plan.network.error_variance is not None:
        return channel_error.trial(plan, used, channels)
    return known_channel.trial(plan, used, channels, power, spread_s)


def _in_use(plan: Plan) -> InUse:
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a cranopt.Plan, not {type(plan).__name__}")
    if not plan.found:
        raise InputError(f"there is nothing to try: the plan is {plan.status} ({plan.message})")
    if plan.groups is not None or plan.streams is not None:
        raise InputError("fade is not built for a plan with multicast groups or streams")
    if not len((used := InUse.of(plan)).users):
        raise InputError("there is nothing to try: the plan serves no user")
    return used


def _count(draws: int | None, channels: _Given, users: int) -> int:
    count = DRAWS if draws is None else whole("draws", draws)
    if channels is not None:
        if draws is not None and count != len(channels):
            raise InputError(f"draws is {count}, but channels has {len(channels)}; leave draws out")
        count = len(channels)
    if count < FEWEST_DRAWS:
        raise InputError(
            f"too few draws for a 5% rate: {count}; take at least {FEWEST_DRAWS}, and a thousand "
            "for a steady one"
        )
    if count * users > MAX_RATES:
        raise InputError(
            f"{count:,} draws for {counted(users, 'user')} are past the limit of {MAX_RATES:,} "
            f"rates; take at most {MAX_RATES // users:,} draws"
        )
    return count


def _checked_spread(value: float | None, network: Network, channels: _Given) -> float | None:
    if value is None:
        return None
    if not network.subbands or network.error_variance is not None or channels is not None:
        raise InputError(
            "delay_spread_s is for draws of a network with subbands and no channel error, in place "
            "of channels; leave it out"
        )
    return checked_spread(value)


def _checked_draws(
    network: Network, channels: ArrayLike | None, precoders: ArrayLike | None
) -> tuple[_Given, _Given]:
    local = network.statistics is not None
    if precoders is not None and not local:
        raise InputError("precoders are for a network from statistics; give channels alone")
    if local and (channels is None) != (precoders is None):
        raise InputError(f"a network {network.statistics} needs both channels and precoders")
    if channels is None:
        return None, None
    shape = (network.users, int(network.antennas.sum())) if local else network.channel.shape
    heard = numeric("channels", channels, "iufc")
    if heard.shape[1:] != shape:
        raise InputError(
            f"channels has shape {heard.shape}; it must be (draws, {', '.join(map(str, shape))}), "
            f"with users second and {'subbands' if network.subbands else 'transmit antennas'} last"
        )
    largest = 1e15 * np.sqrt(network.noise_w).reshape(-1, *[1] * (len(shape) - 1))
    mend = "it must be finite, with a link SNR below 300 dB a watt"
    require("channels", heard, abs(heard) < largest, mend)
    if precoders is None:
        return heard, None
    sent = numeric("precoders", precoders, "iufc")
    needed = heard.swapaxes(1, 2).shape
    if sent.shape != needed:
        raise InputError(
            f"precoders has shape {sent.shape}; it must be (draws, antennas, users) = {needed}"
        )
    require("precoders", sent, np.isfinite(sent), "it must be finite")
    return heard, sent
