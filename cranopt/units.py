"""Decibel conversions. Everything else in cranopt is in the linear unit that its name gives."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats

__all__ = ["db_to_ratio", "dbm_to_w", "noise_w", "ratio_to_db", "w_to_dbm"]


def db_to_ratio(db: ArrayLike) -> Floats:
    """A power ratio from decibels."""
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (np.asarray(db, float) / 10))[()]


def ratio_to_db(ratio: ArrayLike) -> Floats:
    """Decibels from a power ratio; zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(np.asarray(ratio, float)))[()]


def dbm_to_w(dbm: ArrayLike) -> Floats:
    """Watts from dBm."""
    return db_to_ratio(dbm) / 1000


def w_to_dbm(watts: ArrayLike) -> Floats:
    """dBm from watts."""
    return ratio_to_db(watts) + 30


def noise_w(dbm_per_hz: ArrayLike, bandwidth_hz: float) -> Floats:
    """Noise power over a band, from its density."""
    return dbm_to_w(dbm_per_hz) * bandwidth_hz
