"""The pose in `odom` on logs with no fixes, beside the plain method, which needs no filter.

The error is horizontal: the RMS that is left when each 20 m of the track is laid on the truth by a
rigid fit. Both errors of a ratio get the truth's own 5 cm added in quadrature.

wheels     IMU and wheels, platform=wheeled. The plain method integrates wheel speed and the gyro's
           z, less its mean so far while the wheels stood still.
cheap_imu  The same, with 3°/s of gyro bias and 0.4 m/s² of accelerometer bias, on the logs that
           start with 3 s of rest.
imu_gaps   As wheels, with the IMU away for 0.5 s in every 10 s. The plain method holds the rate.
external   IMU and VIO. The plain method is the VIO's latest pose.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from scoring.runs import Method, Table, read, replay, take
from scoring.scenarios import metres_per_degree

SCENARIOS = ("wheels", "cheap_imu", "imu_gaps", "external")
STRETCH_M, TRUTH_ERROR_M = 20.0, 0.05
STILL_S = 0.5  # how long the wheels must stand before the gyro's reading counts as bias
CHEAP_BIASES = {"gx": -0.04, "gy": 0.03, "gz": np.radians(3), "ax": 0.4, "ay": -0.3, "az": 0.4}

Track = tuple[np.ndarray, np.ndarray]  # times, and places as x + iy


class Score(NamedTuple):
    log: str
    error_m: float
    plain_error_m: float

    @property
    def ratio(self) -> float:
        ours, theirs = np.hypot((self.error_m, self.plain_error_m), TRUTH_ERROR_M)
        return float(ours / theirs)


def score(method: Method, scenario: str, log: Path) -> Score | None:
    """None if the log lacks what the scenario needs."""
    streams = streams_of(log, scenario)
    if streams is None:
        return None
    t, true = truth_of(log)
    first = max(table["t"][0] for table in streams.values())
    last = min(table["t"][-1] for table in streams.values())
    inside = (t > first) & (t < last)
    truth = t[inside], true[inside]
    estimates = replay(method, [], streams, wheeled="wheel" in streams)
    x, y, _ = estimates.odom_position.T
    ours = drift_m((estimates.stamp_ns / 1e9, x + 1j * y), truth)
    return Score(log.name, ours, drift_m(plain_method(streams, truth[0]), truth))


def streams_of(log: Path, scenario: str) -> dict[str, Table] | None:
    """What the estimator gets, by sensor."""
    aid = "external" if scenario == "external" else "wheel"
    if not (log / "truth.csv.gz").exists() or not (log / f"{aid}.csv.gz").exists():
        return None
    imu, other = read(log / "imu.csv.gz"), read(log / f"{aid}.csv.gz")
    if scenario == "cheap_imu":
        if np.abs(other["speed"][other["t"] < other["t"][0] + 3]).max() > 0.01:
            return None
        # A new table, since `read` keeps the one that it gave.
        imu = imu | {name: imu[name] + bias for name, bias in CHEAP_BIASES.items()}
    if scenario == "imu_gaps":
        imu = take(imu, imu["t"] % 10 < 9.5)
    return {"imu": imu, aid: other}


def truth_of(log: Path) -> Track:
    truth = read(log / "truth.csv.gz")
    if "x" in truth:
        return truth["t"], truth["x"] + 1j * truth["y"]
    east, north = metres_per_degree(truth["lat"][0])
    place = (truth["lon"] - truth["lon"][0]) * east + 1j * (truth["lat"] - truth["lat"][0]) * north
    return truth["t"], place


def latest(table: Table, name: str, t: np.ndarray) -> np.ndarray:
    return table[name][np.maximum(np.searchsorted(table["t"], t, "right") - 1, 0)]


def plain_method(streams: dict[str, Table], t: np.ndarray) -> Track:
    if "external" in streams:
        poses = streams["external"]
        return t, latest(poses, "x", t) + 1j * latest(poses, "y", t)
    imu, wheel = streams["imu"], streams["wheel"]
    t = np.union1d(imu["t"], wheel["t"])
    speed, rate, dt = latest(wheel, "speed", t), latest(imu, "gz", t), np.diff(t, append=t[-1])
    turning = np.abs(latest(wheel, "yaw_rate", t)) > 0.01 if "yaw_rate" in wheel else False
    rolling = (np.abs(speed) > 0.01) | turning
    still = t - np.maximum.accumulate(np.where(rolling, t, -np.inf)) > STILL_S
    bias = np.cumsum(rate * dt * still) / np.maximum(np.cumsum(dt * still), 1e-9)
    turn = (rate - bias) * dt * ~still
    step = speed * dt * np.exp(1j * (np.cumsum(turn) - turn / 2))
    return t, np.cumsum(step) - step


def drift_m(found: Track, truth: Track) -> float:
    t, true = truth
    place = np.interp(t, *found)
    # Distance is counted once a second, so that the truth's jitter adds little to it.
    seconds = np.arange(t[0], t[-1])
    steps = np.abs(np.diff(np.interp(seconds, t, true), prepend=true[0]))
    travelled, squares = np.interp(t, seconds, np.cumsum(steps)), []
    for start in np.arange(0, travelled[-1] - STRETCH_M, STRETCH_M / 10):
        inside = (travelled >= start) & (travelled < start + STRETCH_M)
        ours, theirs = place[inside] - place[inside].mean(), true[inside] - true[inside].mean()
        turn = np.exp(1j * np.angle(np.vdot(ours, theirs)))
        squares.append(np.mean(np.abs(ours * turn - theirs) ** 2))
    return float(np.sqrt(np.mean(squares)))
