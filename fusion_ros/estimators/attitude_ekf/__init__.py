"""An extended Kalman filter on roll, pitch, yaw and the gyro's bias."""

from fusion_ros.estimators.attitude_ekf.estimator import AttitudeEkf

__all__ = ["AttitudeEkf"]
