"""Networks, channels, areas, plans and patterns on disk."""

from cranopt.files.areas import load_area, save_area
from cranopt.files.networks import load_network, save_network
from cranopt.files.patterns import load_pattern, save_pattern
from cranopt.files.plan_tables import save_tables
from cranopt.files.plans import load_plan, save_plan
from cranopt.files.station_points import save_stations
from cranopt.files.traffic import load_traffic

__all__ = [
    "load_area",
    "load_network",
    "load_pattern",
    "load_plan",
    "load_traffic",
    "save_area",
    "save_network",
    "save_pattern",
    "save_plan",
    "save_stations",
    "save_tables",
]
