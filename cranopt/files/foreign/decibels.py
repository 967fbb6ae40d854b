"""Real matrices that are not amplitudes: telling them, and making mean power gains of them."""

import logging
import re

import numpy as np

from cranopt import units
from cranopt._base.arrays import Floats, Mask, require
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.containers.variable import Array

OVER_NOISE = (
    "gains that are already over the noise take --noise-w 1, or --noise-w 0.001 if they are for "
    "powers in mW"
)
POWER_HINT = "if they are mean power gains, give --values power"
RECEIVED_HINT = (
    "received powers in dBm, such as RSRP, include the power that was sent, so as gains they would "
    "make every link too strong; give that power too, like --values gain-db --reference-dbm 15"
)

# After a number, as in H_10dB, the unit belongs to that number.
_DB_NAME = re.compile(
    r"(?<!\d)(?<!\d[-_ ])(dB|(?i:(?<![a-z])dbm?(?![a-z])|(gain|loss|beta|noise|snr|pl)s?db))"
)
_LOSS_NAME = re.compile(r"path[-_ ]?loss|(?<![a-z])pl(?![a-z])", re.IGNORECASE)
_RECEIVED_NAME = re.compile(r"rsrp|(?<![a-z])rssi?(?![a-z])|(?<!\d)(?<!\d[-_ ])dbm", re.IGNORECASE)
_OVER_NOISE_NAME = re.compile(r"over_?noise|(?<![a-z])snr(?![-_]?\d)", re.IGNORECASE)
_MOST_NOISE_W = 1e-6  # of a real receiver; more means that the gains are scaled
_FAR_DB = 30
_NEAR_DB = 10


def refuse_decibels(name: str, label: str, values: Array, noise_w: float | None) -> None:
    """Decibels would be solved as enormous amplitudes. `label` is the name that may tell."""
    if values.dtype.kind == "c" or not (levels := values[values != 0].astype(float)).size:
        return
    if abs(levels).max() > 1 and _RECEIVED_NAME.search(label):
        raise InputError(
            f"{name} runs from {levels.min():g} to {levels.max():g}, and by the name {label!r} it "
            f"holds no amplitudes; {RECEIVED_HINT} (or else say what it holds with --values)"
        )
    if abs(levels).max() > 1 and (_DB_NAME.search(label) or _LOSS_NAME.search(label)):
        clue = f"the name {label!r}"
    elif values.size > 3 and _in_decibel_range(levels, noise_w):
        clue = "that range"
    else:
        return
    raise InputError(
        f"{name} runs from {levels.min():g} to {levels.max():g}, and by {clue} it looks like "
        "gains in dB, not amplitudes; say what it holds:\n"
        "  mean gains in dB, higher for a stronger link: --values gain-db\n"
        "  received dBm, such as RSRP, if 15 dBm were sent: --values gain-db --reference-dbm 15\n"
        "  path losses in dB, lower for a stronger link: --values loss-db\n"
        "  mean gains as power ratios: --values power\n"
        "  real amplitudes: --values amplitude"
    )


def warn_of_received_power(label: str) -> None:
    """For decibels that are taken as gains, though their name says otherwise."""
    if _RECEIVED_NAME.search(label):
        logging.getLogger("cranopt").warning("%r may hold no gains: %s", label, RECEIVED_HINT)


def _in_decibel_range(levels: Floats, noise_w: float | None) -> bool:
    levels = levels[abs(levels) < 400]  # the rest may stand for blocked links, like -999
    if levels.size < 2 or (usual := np.median(abs(levels))) < 3:
        return False
    # Signed amplitudes scatter around zero, and magnitudes reach down towards it.
    if levels.size > 7 and levels.mean() < -4 * levels.std() / levels.size**0.5:
        return True
    if _is_physical(noise_w):
        return bool(usual >= (10 if levels.min() < 0 else _FAR_DB))
    like_losses = levels.min() >= 40 and 60 <= levels.mean() <= 200
    return bool(like_losses or (levels.max() < 0 and usual >= 10))


def _is_physical(noise_w: float | None) -> bool:
    return noise_w is not None and 0 < noise_w < _MOST_NOISE_W


def power_gains(name: str, values: Array, kind: str, notes: list[str]) -> Floats:
    """Mean power gains from values of the `kind` "power", "gain-db" or "loss-db"."""
    if values.dtype.kind == "c" and values.imag.any():
        raise InputError(f"{name} is complex, so it holds amplitudes and not mean gains")
    levels = values.real.astype(float)
    if kind == "power":
        mend = "a power ratio is 0 or more; decibels take --values gain-db or loss-db"
        require(name, levels, levels >= 0, mend)
        return levels
    decibels = levels if kind == "gain-db" else -levels
    endless = "-inf" if kind == "gain-db" else "inf"
    mend = f"no link is that strong; under --values {kind}, a blocked link is {endless} or NaN"
    require(name, levels, ~(decibels > 400), mend)
    blocked = ~np.isfinite(decibels)
    others = decibels[~blocked & (decibels != 0)]
    if others.size and abs(others).max() < 0.1:
        raise InputError(
            f"{name} stays within {abs(others).max():g} of 0, which does not look like decibels; "
            + POWER_HINT
        )
    if blocked.any():
        notes.append(f"took NaN and {endless} for {counted(blocked.sum(), 'blocked link')}")
    blocked |= _blocked_zeros(name, decibels == 0, others, endless, notes)
    return np.where(blocked, 0.0, units.db_to_ratio(np.where(blocked, 0.0, decibels)))


def _blocked_zeros(name: str, zeros: Mask, others: Floats, endless: str, notes: list[str]) -> Mask:
    """Tools write 0 for no link, but gains over the noise can really be 0 dB."""
    if not zeros.any():
        return zeros
    nearest = abs(others).min() if others.size else _NEAR_DB + 1
    rounded = np.allclose(others, others.round(2), rtol=0, atol=1e-5)
    if nearest >= _FAR_DB or (not rounded and others.max() > 0):
        notes.append(f"took 0 for {counted(zeros.sum(), 'blocked link')}, and not for 0 dB")
        return zeros
    if nearest <= _NEAR_DB and rounded:
        links = counted(zeros.sum(), "link")
        notes.append(f"took 0 for {links} of 0 dB, as others are near; a blocked link is {endless}")
        return np.zeros_like(zeros)
    raise InputError(
        f"{name} has zeros, which could be 0 dB or blocked links; write {endless} for a blocked "
        "link, and 0.001 for 0 dB"
    )


def check_against_noise(name: str, gain: Floats, noise_w: float | None) -> None:
    """A wrong sign, or noise counted twice, would give a plan that needs next to no power."""
    if not _is_physical(noise_w):
        return
    if _OVER_NOISE_NAME.search(name):
        raise InputError(f"by its name {name} has the noise in it already; {OVER_NOISE}")
    if gain.max() > 1:
        raise InputError(
            f"{name} gives a link a gain of {10 * np.log10(gain.max()):+.1f} dB, so it would "
            "receive more than is sent; path losses like 100 take --values loss-db, gains like "
            f"-100 take --values gain-db, and {OVER_NOISE}"
        )
