"""From raw samples to estimates: the one path for the nodes, `replay` and Python.

raw rows → checks → comparisons → clean rows → time order → estimator → output stage → health
"""

from fusion_ros.fusion.estimates import Estimates
from fusion_ros.fusion.filters import FILTERS
from fusion_ros.fusion.fusion import Fusion
from fusion_ros.fusion.notices import Notice

__all__ = ["FILTERS", "Estimates", "Fusion", "Notice"]
