"""Many solves over random drops and swept settings: in parallel, stored, and resumable."""

from cranopt.studies.running import paper, run
from cranopt.studies.store import load

__all__ = ["load", "paper", "run"]
