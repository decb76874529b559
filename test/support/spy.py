"""A stand-in for the estimator, to see what the intake hands on."""

import numpy as np

from fusion_ros.core.samples import IMU, KIND
from fusion_ros.core.track import Track
from fusion_ros.estimators.attitude_ekf import AttitudeEkf
from fusion_ros.fusion import guard


class Spy:
    """It estimates from the IMU alone. Its records are the class's, so snapshots leave them out."""

    seen = statuses = None

    def __init__(self, _, settings, memory):
        self._inner = AttitudeEkf(settings)

    def run(self, rows):
        Spy.seen.append(rows.copy())
        statuses = [status for row in rows for status in Spy.statuses(row)]
        return Track(self._inner.run(rows[rows[:, KIND] == IMU]).rows, statuses)

    def learned(self):
        return {}

    @classmethod
    def rows_of(cls, kind):
        rows = np.concatenate(cls.seen)
        return rows[rows[:, KIND] == kind]


def spy_on(monkeypatch, statuses=lambda row: ()):
    """Each new `Fusion` runs a `Spy`, which gives for each row the statuses of this function."""
    monkeypatch.setattr(guard, "new_estimator", Spy)
    monkeypatch.setattr(Spy, "seen", [])
    monkeypatch.setattr(Spy, "statuses", statuses)
    return Spy
