"""Telling when an IMU stands still."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array

# For the gyro and the accelerometer, within a second of rest:
_MOST_SHAKING = np.repeat([0.05, 0.5], 3)
_LEAST_CHANGE = np.repeat([0.002, 0.02], 3)  # of the mean, that counts as motion
_MOST_CHANGE = np.repeat([0.015, 0.2], 3)  # that counts as noise
_MOST_RATE = 0.15  # rad/s; more than any gyro's bias


def seconds_of(values: np.ndarray, dt: float) -> np.ndarray:
    """Samples in blocks of about a second. The last few may be left out."""
    size = min(max(round(1.0 / dt), 10), len(values))
    return values[: len(values) - len(values) % size].reshape(-1, size, *values.shape[1:])


def still(blocks: Array) -> np.ndarray:
    """Which blocks of gyro and accelerometer are quiet, and have the mean of their neighbours."""
    means, spreads = blocks.mean(axis=1), blocks.std(axis=1)
    quiet = (spreads < _MOST_SHAKING).all(axis=1) & (np.abs(means[:, :3]) < _MOST_RATE).all(axis=1)
    changes = np.abs(np.diff(means, axis=0))
    pairs = quiet[1:] & quiet[:-1]
    if not pairs.any():
        return np.zeros(len(blocks), bool)
    usual_change = np.median(changes[pairs], axis=0)
    six_sigma = np.clip(9.0 * usual_change, _LEAST_CHANGE, _MOST_CHANGE)
    steady = (changes < six_sigma).all(axis=1)
    unshaken = (spreads < np.maximum(_LEAST_CHANGE, 3.0 * np.median(spreads[quiet], axis=0))).all(1)
    return quiet & unshaken & np.append(steady, True) & np.append(True, steady)
