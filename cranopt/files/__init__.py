"""Networks, channels, areas and plans on disk."""

from cranopt.files.foreign.traffic import load_traffic
from cranopt.files.plan_tables import save_tables
from cranopt.files.saved.areas import load_area, save_area
from cranopt.files.saved.networks import load_network, save_network
from cranopt.files.saved.plans import load_plan, save_plan
from cranopt.files.station_points import save_stations

__all__ = [
    "load_area",
    "load_network",
    "load_plan",
    "load_traffic",
    "save_area",
    "save_network",
    "save_plan",
    "save_stations",
    "save_tables",
]
