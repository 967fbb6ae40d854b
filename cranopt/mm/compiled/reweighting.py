"""The paper's reweighting in one pass: linear power curves under the logarithmic stand-in."""

import math

from cranopt._arrays import Floats, Ints
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import exported
from cranopt.mm.compiled.meter import Ledger


class Reweighting(Bundle):
    per_watt: Floats  # (stations)
    wake_w: Floats  # (stations)
    backhaul_w: Floats  # for each link if used; under compression, for each antenna's nat
    link_station: Ints
    slope: Floats  # (stations + links) scratch
    station_tau: float
    link_tau: float
    gap: float


@exported
def reweight(
    model: Reweighting, ledger: Ledger, beam_weights: Floats, noise_weights: Floats
) -> float:
    """Tangent weights at the point last tallied, and the smoothed objective there.

    `noise_weights` is empty without compression.
    """
    stations, slope, total = len(model.wake_w), model.slope, 0.0
    tau = model.station_tau
    scale = 1 / math.log1p(1 / tau)
    for station in range(stations):
        power, wake = ledger.station_w[station], model.wake_w[station] * scale
        total += model.per_watt[station] * power + wake * math.log(1 + power / tau)
        slope[station] = model.per_watt[station] + wake / (power + tau)
    for antenna in range(len(noise_weights)):
        noise = max(ledger.noise_w[antenna], 1e-200)  # unfed antennas have none
        level = noise + model.gap * ledger.signal_w[antenna]
        total += model.backhaul_w[antenna] * math.log(level / noise)
        noise_weights[antenna] = slope[ledger.owner[antenna]] + model.backhaul_w[antenna] / level
        slope[stations + antenna] = (
            slope[ledger.owner[antenna]] + model.gap * model.backhaul_w[antenna] / level
        )
    tau = model.link_tau
    scale = 1 / math.log1p(1 / tau)
    for link in range(0 if len(noise_weights) else len(model.backhaul_w)):
        power, cost = ledger.link_w[link], model.backhaul_w[link] * scale
        total += cost * math.log(1 + power / tau)
        slope[stations + link] = slope[model.link_station[link]] + cost / (power + tau)
    carrier = ledger.antenna if len(noise_weights) else ledger.link
    for at in range(len(beam_weights)):
        beam_weights[at] = slope[stations + carrier[at]]
    return total
