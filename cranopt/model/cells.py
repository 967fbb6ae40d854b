"""The cells of a network that has several carriers, and the places where its users may be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, frozen, numeric, one_per, require, scalar
from cranopt._base.errors import InputError, counted
from cranopt.model.network_checks import checked_positions, checked_texts
from cranopt.model.sizes import MAX_ANTENNAS, MAX_CHANNEL_ENTRIES

MAX_PLACES = 2**22
SECTOR_M = 20.0  # surveys of one sector's antennas differ by up to this much
SECTOR_DEG = 15.0
_LEAST_HZ = 1e4


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Cells:
    """What `shutdown` plans for. A cell is one carrier of one sector.

    Cells of one carrier interfere, each in proportion to its load. The rate at a place is the
    bandwidth times log₂(1 + SINR). Each argument is also an attribute.

    Args:
        gain: (places, cells) mean power gain with the antenna, as a ratio; 0 where a cell is not
            heard. It may be a SciPy sparse array, and hold 2²⁵ gains.
        carrier_hz, bandwidth_hz, max_power_w: one value, or one for each cell.
        sector: (cells,) a label that the carriers of one sector share. By default cells within
            20 m and 15 degrees share one. Without positions, a cell joins the cell of the
            lowest carrier that serves most of its places.
        weights: (places,) how a cell's traffic is divided among its places, in any unit.
        efficiency: a factor on each cell's rates, such as 2 for one with a large array.
        noise_figure_db: what a user's receiver adds to thermal noise.
        max_bits_per_hz: the highest rate of a place, in bit/s/Hz.
        min_rsrp_dbm: a cell covers a place down to this power in 15 kHz.
        names: (cells,) unique. By default their numbers.
        positions_m, azimuth_deg: (cells, 2) east and north, and (cells,) with NaN for none.
        assumptions: how the gains were made, in sentences that a plan repeats.
    """

    gain: Any
    carrier_hz: Floats
    bandwidth_hz: Floats
    max_power_w: Floats
    sector: Ints | None
    weights: Floats
    efficiency: Floats
    noise_figure_db: float
    max_bits_per_hz: float
    min_rsrp_dbm: float
    names: tuple[str, ...]
    positions_m: Floats | None
    azimuth_deg: Floats
    assumptions: tuple[str, ...]

    def __init__(
        self,
        gain: Any,
        *,
        carrier_hz: ArrayLike,
        bandwidth_hz: ArrayLike,
        max_power_w: ArrayLike,
        sector: ArrayLike | None = None,
        weights: ArrayLike = 1.0,
        efficiency: ArrayLike = 1.0,
        noise_figure_db: float = 9.0,
        max_bits_per_hz: float = 7.4,
        min_rsrp_dbm: float = -115.0,
        names: Sequence[str] | None = None,
        positions_m: ArrayLike | None = None,
        azimuth_deg: ArrayLike | None = None,
        assumptions: Sequence[str] = (),
    ) -> None:
        gain = _checked_gain(gain)
        places, cells = gain.shape
        positions = checked_positions("positions_m", positions_m, cells)
        azimuths = _checked_azimuths(azimuth_deg, cells)
        carriers = _hertz("carrier_hz", carrier_hz, cells)
        vars(self).update(
            gain=gain,
            carrier_hz=carriers,
            bandwidth_hz=_hertz("bandwidth_hz", bandwidth_hz, cells),
            max_power_w=one_per("max_power_w", max_power_w, cells, "cell"),
            sector=_sectors(sector, positions, azimuths, carriers),
            weights=one_per("weights", weights, places, "place", "non-negative"),
            efficiency=one_per("efficiency", efficiency, cells, "cell"),
            noise_figure_db=scalar("noise_figure_db", noise_figure_db, "non-negative"),
            max_bits_per_hz=scalar("max_bits_per_hz", max_bits_per_hz),
            min_rsrp_dbm=scalar("min_rsrp_dbm", min_rsrp_dbm, "any"),
            names=_checked_names(names, cells),
            positions_m=positions,
            azimuth_deg=azimuths,
            assumptions=tuple(map(str, assumptions)),
        )

    def __len__(self) -> int:
        return len(self.names)

    def replace(self, **changes: Any) -> "Cells":
        """A copy with some arguments changed."""
        return Cells(**(vars(self) | changes))

    def __repr__(self) -> str:
        carriers = counted(len(np.unique(self.carrier_hz)), "carrier")
        places = counted(len(self.weights), "place")
        return f"Cells({counted(len(self), 'cell')} on {carriers}, {places})"


def _checked_gain(value: Any) -> Any:
    from scipy import sparse

    is_sparse = sparse.issparse(value)
    gain = value if is_sparse else numeric("gain", value)
    if gain.ndim != 2 or not min(gain.shape):
        raise InputError(f"gain has shape {gain.shape}; it must be (places, cells)")
    places, cells = gain.shape
    if places > MAX_PLACES or cells > MAX_ANTENNAS or gain.size > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"{places} places and {cells} cells are past the limits of {MAX_PLACES} places, "
            f"{MAX_ANTENNAS} cells and {MAX_CHANNEL_ENTRIES} gains; give a sparse array of the "
            "gains that matter, or a smaller area"
        )
    if is_sparse:
        gain = sparse.csr_array(gain, copy=True)
        gain.sum_duplicates()
    else:
        gain = frozen(np.array(gain, float))
    values = numeric("gain", gain.data) if is_sparse else gain
    mend = "it must be a power ratio from 0 to 1, and not in decibels (cranopt.units converts)"
    require("gain.data" if is_sparse else "gain", values, (values >= 0) & (values <= 1), mend)
    return gain


def _hertz(name: str, value: ArrayLike, cells: int) -> Floats:
    hertz = one_per(name, value, cells, "cell")
    require(name, hertz, hertz >= _LEAST_HZ, "it is in hertz, so write 20 MHz as 20e6")
    return hertz


def _checked_names(value: Sequence[str] | None, cells: int) -> tuple[str, ...]:
    names = checked_texts("names", value, cells) or tuple(map(str, range(cells)))
    unique, counts = np.unique(names, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"several cells are named {str(unique[counts.argmax()])!r:.40}")
    return names


def _checked_azimuths(value: ArrayLike | None, cells: int) -> Floats:
    degrees = numeric("azimuth_deg", np.full(cells, np.nan) if value is None else value)
    if degrees.shape != (cells,) or np.isinf(degrees).any():
        raise InputError(f"azimuth_deg must have degrees or NaN for each of {cells} cells")
    return frozen(degrees % 360.0)


def _sectors(
    labels: ArrayLike | None, places_m: Floats | None, azimuths: Floats, carrier_hz: Floats
) -> Ints | None:
    """Numbers from 0."""
    if labels is not None:
        if np.shape(labels) != azimuths.shape:
            raise InputError(f"sector must have a label for each of {len(azimuths)} cells")
        keys = np.asarray(labels, str)
    elif places_m is not None:
        keys = _leaders(places_m, azimuths, carrier_hz)
    else:
        return None
    return frozen(np.unique(keys, axis=0, return_inverse=True)[1].ravel().astype(np.int64))


def _leaders(places_m: Floats, azimuths: Floats, carrier_hz: Floats) -> Floats:
    """(cells, 3) the position and azimuth of the cell whose sector each one joins.

    Low carriers lead. Each cell is held against the leader, so a row of near cells is no chain.
    """
    from scipy.spatial import KDTree

    tree = KDTree(places_m)
    is_omni = np.isnan(azimuths)
    keys = np.c_[places_m, np.nan_to_num(azimuths, nan=-1)]
    leader = np.full(len(keys), -1)
    for cell in np.lexsort((*keys.T, carrier_hz)):
        if leader[cell] < 0:
            near = np.array(tree.query_ball_point(places_m[cell], SECTOR_M))
            turn_deg = abs((azimuths[near] - azimuths[cell] + 180) % 360 - 180)
            is_alike = (turn_deg <= SECTOR_DEG) | (is_omni[near] & is_omni[cell])
            leader[near[is_alike & (leader[near] < 0)]] = cell
    return np.asarray(keys[leader])
