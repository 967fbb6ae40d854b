"""Networks, channels and plans on disk."""

from cranopt.files.networks import load_network, save_network
from cranopt.files.plan_tables import save_tables
from cranopt.files.plans import load_plan, save_plan
from cranopt.files.traffic import load_traffic

__all__ = ["load_network", "load_plan", "load_traffic", "save_network", "save_plan", "save_tables"]
