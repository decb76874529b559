"""Attitude error on recordings with optical truth, beside VQF's.

6-axis runs leave the magnetometer out and score inclination; 9-axis runs score the whole rotation.
Errors are RMS degrees from 5 s on, as the BROAD benchmark defines them. So that no one recording
decides the mean, both errors of a ratio get the truth's own 0.2° added in quadrature, and a ratio
counts as no less than 0.5. A smoother is held against offline VQF.
"""

from __future__ import annotations

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import vqf
from scipy.spatial.transform import Rotation, Slerp

from scoring.runs import Method, replay

SCENARIOS = ("6-axis", "9-axis")
SETTLE_S = 5.0
TRUTH_ERROR_DEG, LOWEST_RATIO = 0.2, 0.5
BROAD_LAG_S = 0.0024  # how far BROAD's sensor trails its truth; left in, it rewards extrapolation


class Score(NamedTuple):
    log: str
    error_deg: float
    vqf_error_deg: float

    @property
    def ratio(self) -> float:
        ours, theirs = np.hypot((self.error_deg, self.vqf_error_deg), TRUTH_ERROR_DEG)
        return max(float(ours / theirs), LOWEST_RATIO)


def score(method: Method, scenario: str, log: Path) -> Score | None:
    """None if the scenario needs a magnetometer, and the log has none."""
    with_mag = scenario == "9-axis"
    files = [log / "imu.csv.gz", log / "mag.csv.gz"][: 1 + with_mag]
    if not files[-1].exists():
        return None
    estimates = replay(method, files)
    ours = error_deg(estimates.stamp_ns / 1e9, estimates.quaternion, log, with_mag)
    return Score(log.name, ours, error_deg(*run_vqf(log, with_mag, method.smooth), log, with_mag))


@functools.cache
def read(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def rotations(wxyz: np.ndarray) -> Rotation:
    return Rotation.from_quat(wxyz[:, [1, 2, 3, 0]])


def run_vqf(log: Path, with_mag: bool, offline: bool) -> tuple[np.ndarray, np.ndarray]:
    imu, mag = read(log / "imu.csv.gz"), None
    t, gyro, accel = imu[:, 0], imu[:, 1:4].copy(), imu[:, 4:7].copy()
    if with_mag:
        table = read(log / "mag.csv.gz")
        latest = np.maximum(np.searchsorted(table[:, 0], t, side="right") - 1, 0)
        mag = np.ascontiguousarray(table[latest, 1:] * 1e6)
    period = (t[-1] - t[0]) / (len(t) - 1)
    if offline:
        result = vqf.offlineVQF(gyro, accel, mag, period)
    else:
        result = vqf.VQF(period).updateBatch(gyro, accel, mag)
    return t, result["quat9D" if with_mag else "quat6D"]


def error_deg(times: np.ndarray, wxyz: np.ndarray, log: Path, with_mag: bool) -> float:
    """Infinite for a track that does not cover the recording."""
    imu_t, truth = read(log / "imu.csv.gz")[:, 0], read(log / "truth.csv.gz")
    truth = truth[(truth[:, 0] > imu_t[0] + SETTLE_S) & (truth[:, 0] <= imu_t[-1])]
    covered = times[0] <= imu_t[0] + SETTLE_S and times[-1] >= imu_t[-1] - 0.1
    if not covered or len(times) < 0.9 * len(imu_t):
        return float("inf")
    lag = BROAD_LAG_S if log.name.startswith("broad_") else 0.0
    at_truth = Slerp(times, rotations(wxyz))(np.minimum(truth[:, 0] + lag, times[-1]))
    *_, z, w = (at_truth * rotations(truth[:, 1:]).inv()).as_quat().T
    half_cosine = np.abs(w) if with_mag else np.hypot(w, z)
    return float(np.degrees(np.sqrt(np.mean((2 * np.arccos(np.minimum(half_cosine, 1))) ** 2))))
