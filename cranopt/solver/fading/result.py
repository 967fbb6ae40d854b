"""The rates that a plan gave, draw by draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cranopt._base.arrays import Floats, Mask, frozen, scalar
from cranopt._base.errors import InputError, counted
from cranopt.ir.quantities import PROMISE
from cranopt.solver.plan import Plan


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

    def percentile_mbps(self, percent: float) -> Floats:
        """(users,) the rate that each fell below in that percentage of the draws."""
        if scalar("percent", percent, "non-negative") > 100:
            raise InputError(f"percent is {percent:g}; it must be from 0 to 100")
        return frozen(np.percentile(self.rates_mbps, percent, axis=0))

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
