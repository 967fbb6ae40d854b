"""A channel known exactly: stations and links last, and beams are made afresh for each draw."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._arrays import Floats, require
from cranopt.errors import InputError
from cranopt.ir.quantities import PROMISE
from cranopt.plan import Plan
from cranopt.planning.combiners import is_free
from cranopt.planning.fading.parts import InUse, Outcome, Trial, gaussian
from cranopt.planning.fading.refitting import Refitter
from cranopt.power.hardware import lay_over
from cranopt.power.model import PowerModel

_OWN_CAPS = "max_power_w", "backhaul_limit_mbps", "all_awake"  # which the links and limits keep


def trial(plan: Plan, used: InUse, channels: NDArray[Any] | None, power: PowerModel) -> Trial:
    refit = Refitter(used, plan.target_mbps[used.users], _max_power_w(plan, power)[used.stations])
    shape = used.of_channel(used.network.channel).shape
    amplitude = np.sqrt(_mean_gain(used))[:, None]

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        if channels is None:
            return refit(amplitude * gaussian(rng, *shape))
        return refit(used.of_channel(channels[draws.start]))

    return Trial("known-channel", run, None, _notes(plan, channels is None))


def _max_power_w(plan: Plan, power: PowerModel) -> Floats:
    limit_w, sent_w = lay_over(power, plan.network, 1.0).max_power_w, plan.transmit_w
    assert sent_w is not None
    if (over := sent_w > limit_w * (1 + PROMISE)).any():
        station = int(over.argmax())
        raise InputError(
            f"station {station} sends {sent_w[station]:.4g} W in the plan, past its limit of "
            f"{limit_w[station]:.4g} W; give the power model that the plan was solved with"
        )
    return limit_w


def _mean_gain(used: InUse) -> Floats:
    """(users, columns), from the network's record or else from its one draw."""
    network = used.network
    if (gain := network.mean_gain) is not None:
        mend = "that is a link SNR above 300 dB a watt, so check its unit and noise_w"
        require("mean_gain", gain, gain < 1e30 * network.noise_w[:, None], mend)
        return gain[np.ix_(used.users, used.stations[used.owner])]
    counts = network.antennas[used.stations]
    power = (abs(used.of_channel(network.channel)) ** 2).mean(1)
    return (np.add.reduceat(power, np.cumsum(counts) - counts, axis=1) / counts)[:, used.owner]


def _notes(plan: Plan, drawn: bool) -> tuple[str, ...]:
    network = plan.network
    if not drawn:
        notes = ["the channels are your own"]
    elif network.mean_gain is not None:
        notes = ["each draw has Rayleigh fading about the network's mean gains"]
    else:
        notes = [
            "each draw has Rayleigh fading, but the network has no mean_gain: its one draw stands "
            "in for the mean, which flatters the links that were chosen for it"
        ]
    notes += [
        "the plan's links are kept, and beams are made afresh; where the targets do not fit, all "
        "users get the largest share of them that does, to 2%",
        "the plan's watts are not kept: stations may send up to the limits of the network, and of "
        "any power model given here",
    ]
    if plan.quantization_w is not None:
        notes.append("each antenna keeps the backhaul rate that it has in the plan")
    if is_free(network):
        notes.append("combiners are chosen afresh by a few MMSE rounds, and better ones may exist")
    if lost := [name for name in plan.shadow_prices or () if name not in _OWN_CAPS]:
        notes.append(
            "a plan holds only the names of your constraints, so those on power are not kept: "
            f"it was solved with {', '.join(map(repr, lost))}"
        )
    return tuple(notes)
