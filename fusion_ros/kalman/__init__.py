"""Generic Kalman filters for your own models, and five textbook models in `kalman.models`.

kalman = KalmanFilter(x=[0.0], P=[[1.0]])
kalman.predict(F=[[1.0]], Q=[[0.01]])
innovation = kalman.update(z=[0.4], H=[[1.0]], R=[[1.0]])
kalman.x, kalman.P, innovation.log_likelihood
"""

from fusion_ros.kalman.extended import ExtendedKalmanFilter
from fusion_ros.kalman.gaussian import Innovation
from fusion_ros.kalman.linear import KalmanFilter, input_noise
from fusion_ros.kalman.spaces import Rotations, Space, WithAngles
from fusion_ros.kalman.unscented import SigmaPoints, UnscentedKalmanFilter

__all__ = [
    "ExtendedKalmanFilter",
    "Innovation",
    "KalmanFilter",
    "Rotations",
    "SigmaPoints",
    "Space",
    "UnscentedKalmanFilter",
    "WithAngles",
    "input_noise",
]
