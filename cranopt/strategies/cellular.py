"""Today's networks: one station for each user, and any number of users for a station."""

from cranopt.ir import Cap, Problem
from cranopt.strategies.data_sharing import DataSharing


class Cellular(DataSharing):
    """The plan chooses each user's station. Stations still coordinate their beams and powers."""

    name = "cellular"

    def constraints(self, problem: Problem) -> dict[str, Cap]:
        return {"one_station": problem.clusters.sum(axis=1) <= 1}


cellular = Cellular()
