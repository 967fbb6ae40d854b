"""Networks made from a layout and a propagation model."""

from cranopt.scenarios.areas import Area
from cranopt.scenarios.hexagons import hexagonal
from cranopt.scenarios.path_loss import path_loss_db
from cranopt.scenarios.site_lists import sites

__all__ = ["Area", "hexagonal", "path_loss_db", "sites"]
