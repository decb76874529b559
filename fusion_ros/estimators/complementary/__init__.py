"""The complementary filter: the gyro for the short term, references for the long."""

from fusion_ros.estimators.complementary.estimator import Complementary

__all__ = ["Complementary"]
