"""Caps on watts of switches and powers in one sum, as for a solar panel or a shared supply."""

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt.ir.budgets import signed_elements
from cranopt.ir.presolve import lowest
from cranopt.ir.quantities import POWERS, SWITCHES, Cap, Quantity
from cranopt.model.network import Network


def relaxed(cap: Cap, network: Network) -> tuple[Cap, Cap, Mask]:
    """A cap on its powers and one on its switches, and the elements that those do not settle.

    An element on one station is settled, since that station is awake whenever it sends.
    """
    powers, switches = cap.quantity.only(POWERS), cap.quantity.only(SWITCHES)
    matrices = cap.quantity.weights()
    falls = sum(
        ((matrix < 0).sum(1) for field, matrix in matrices.items() if field.name not in SWITCHES),
        np.zeros(cap.quantity.size),
    )
    is_loose = (falls > 0) | signed_elements(powers)
    least_w = sum(map(lowest, switches.weights().values()), np.zeros(cap.quantity.size))
    if "active_chains" in switches.field_names:
        least_w = least_w * network.antennas.max()
    is_settled = _is_one_station(cap.quantity, network) & ~is_loose & (least_w == 0)
    awake_w = switches.value({field: np.ones(np.prod(field.shape)) for field in switches.matrices})
    power_w = cap.limit - np.where(is_settled, awake_w, least_w)
    power_w = np.maximum(power_w, 1e-100 * ("received_w" in powers.field_names))
    return (
        Cap(powers, np.where(is_loose, np.inf, power_w), str(cap)),
        Cap(switches, np.where(is_loose, np.inf, cap.limit), str(cap)),
        (cap.limit < np.inf) & ~is_settled,
    )


def _is_one_station(quantity: Quantity, network: Network) -> Mask:
    if quantity.field_names - {"active", "transmit_w", "antenna_w"}:
        return np.zeros(quantity.size, bool)
    touched: Floats = np.zeros((quantity.size, network.stations))
    for field, matrix in quantity.weights().items():
        cells = matrix.tocoo()
        station = network.column_station[cells.col] if field.name == "antenna_w" else cells.col
        np.add.at(touched, (cells.row, station), abs(cells.data))
    return np.asarray(np.count_nonzero(touched, axis=1) <= 1)
