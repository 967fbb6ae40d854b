"""Channels that are known by their statistics alone, with a local precoder at each station."""

from cranopt.model.statistics.mean_gains import MeanGains
from cranopt.model.statistics.samples import SampleMoments

Statistics = MeanGains | SampleMoments

__all__ = ["MeanGains", "SampleMoments"]
