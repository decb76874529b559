"""The smallest whole estimator, to copy: it starts from gravity, and then follows the gyro."""

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.geometry.spatial import exp, levelling, multiply, scale, vector_at


class GyroOnly:
    def __init__(self, settings):
        self.density = settings.imu.gyro_noise**2
        self.q, self.variance = None, 0.02**2

    def run(self, rows):
        imu = rows[rows[:, samples.KIND] == samples.IMU]
        out = np.zeros((len(imu), track.WIDTH))
        out[:, track.POSITION : track.QUATERNION] = np.nan  # position and velocity are unknown
        out[:, track.POSITION_COV : track.ATTITUDE_COV] = np.nan
        out[:, track.ODOM_POSITION :] = np.nan  # `Fusion` then makes `odom`
        out[:, track.TIME], out[:, track.UNAIDED_S] = imu[:, samples.TIME], np.inf
        out[:, track.RATE : track.GYRO_BIAS] = imu[:, samples.GYRO : samples.ACCEL + 3]
        for row, estimate in zip(imu, out, strict=True):
            if self.q is None:
                self.q = levelling(vector_at(row, samples.ACCEL))
            else:
                dt = float(row[samples.DT])
                self.q = multiply(self.q, exp(scale(vector_at(row, samples.GYRO), dt)))
                self.variance += self.density * dt
            estimate[track.QUATERNION : track.RATE] = self.q
            variances = self.variance, self.variance, track.UNKNOWN_YAW_VARIANCE
            estimate[track.ATTITUDE_COV + np.array([0, 3, 5])] = variances
        return track.Track(out, statuses=[])

    def smooth(self, rows):
        yield self.run(rows)

    def learned(self):
        return {}
