"""A network in words, from which a wrong unit or axis order shows at once."""

from collections.abc import Collection

import numpy as np

from cranopt import units
from cranopt._base.arrays import Floats
from cranopt._base.errors import counted
from cranopt.model.network import Network
from cranopt.model.statistics import MeanGains

_DOUBTFUL_SNR_DB = 130
_THERMAL_DBM_PER_HZ = -174


def describe(network: Network) -> str:
    """The sizes, the link budget, and how the channel is known."""
    decibels = _link_snr_db(network)
    span = "no usable link"
    if len(decibels):
        span = f"link SNRs {decibels.min():.1f} to {decibels.max():.1f} dB at full power"
    parts = (
        network.users_in_words,
        counted(network.stations, "station"),
        counted(network.antennas.sum(), "transmit antenna"),
        counted(network.subbands, "subband") if network.subbands else "",
        network.knowledge,
        span,
    )
    return ", ".join(filter(None, parts))


def remarks(network: Network, given: Collection[str]) -> list[str]:
    """What was assumed for lack of being `given`."""
    notes = []
    known = network.statistics
    defaults = {"max_power_w": network.max_power_w[0], "bandwidth_hz": network.bandwidth_hz}
    if isinstance(known, MeanGains) and "gain" in given:
        defaults |= {
            "antennas": network.antennas[0],
            "pilot_power_w": known.pilot_power_w,
            "coherence_length": known.coherence_length,
        }
        if known.pilot_index.min() > 0:
            notes.append("no user sends pilot 0, but its time is spent; pilots count from 0")
    if assumed := [f"{name} = {value:g}" for name, value in defaults.items() if name not in given]:
        notes.append(f"by default {' and '.join(assumed)}")
    return notes


def doubts(network: Network) -> list[str]:
    """What looks like a mistake."""
    notes = []
    if _link_snr_db(network).max(initial=0) > _DOUBTFUL_SNR_DB:
        unit = "power ratios" if isinstance(network.statistics, MeanGains) else "amplitudes"
        notes.append(f"the link SNRs are very high; check that gains are {unit}, and noise watts")
    return notes + _density_doubt(network)


def _density_doubt(network: Network) -> list[str]:
    level = float(units.w_to_dbm(network.noise_w.max()))
    band_db = float(units.ratio_to_db(network.bandwidth_hz))
    if not -180 < level < min(-140, _THERMAL_DBM_PER_HZ + band_db - 10):
        return []
    return [
        f"a noise of {level:.4g} dBm is far below the thermal noise of the band; is it a density "
        f"in dBm/Hz? Over {network.bandwidth_hz / 1e6:g} MHz that is --noise-dbm "
        f"{level + band_db:.4g}"
    ]


def _link_snr_db(network: Network) -> Floats:
    with np.errstate(over="ignore"):
        snr = (network.link_snr() * network.max_power_w)[network.candidates]
    return units.ratio_to_db(snr[snr > 0])
