"""Channels that are known by their statistics alone, with a local precoder at each station."""

from cranopt.statistics.mean_gains import MeanGains
from cranopt.statistics.samples import SampleMoments

Statistics = MeanGains | SampleMoments

__all__ = ["MeanGains", "SampleMoments"]
