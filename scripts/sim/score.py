"""A drive against Gazebo's truth."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.geometry.earth import enu_from_lla
from sim import course
from sim.drive import Drive
from sim.tracks import Track

# How near the robot must truly come to each waypoint: 1 % of the loop, or about one fix's error.
NEAR_INDOORS_M, NEAR_OUTDOORS_M = 0.5, 1.0


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


class Score:
    """`tracks` are in Gazebo's frame. That of `map` begins once the heading is known."""

    def __init__(self, drive: Drive) -> None:
        self.drive = drive
        self.truth = truth = Track.of(drive.readings["truth"])
        self.tracks = {
            "wheels alone": Track.of(drive.readings["wheel"]).laid_on(truth),
            "odom": Track.of(drive.poses["odom"]).laid_on(truth),
        }
        if drive.origin_in_map is not None:
            track = Track.of([row for row in drive.poses["map"] if row[0] / 1e9 > drive.oriented_s])
            self.tracks["map"] = Track(track.t, track.place - drive.origin_in_map, track.yaw)
        self.fixes = None
        if "gnss" in drive.readings:
            rows = np.array(drive.readings["gnss"])
            east, north, _ = enu_from_lla(rows[:, 1:], course.ORIGIN).T
            self.fixes = Track(rows[:, 0] / 1e9, east + 1j * north, np.nan * east)
        self.near_m = NEAR_INDOORS_M if self.fixes is None else NEAR_OUTDOORS_M
        self.corner_miss_m = max(np.abs(truth.place - it).min() for it in course.WAYPOINTS[:-1])
        self.end_miss_m = abs(truth.place[-1] - course.WAYPOINTS[-1])

    def failures(self) -> Iterator[str]:
        if not self.drive.is_finished:
            yield f"the follower had not finished after {self.truth.t[-1]:.0f} s"
        if not max(self.corner_miss_m, self.end_miss_m) <= self.near_m:
            yield f"a waypoint was missed by more than {self.near_m:g} m"
        odom, wheels = (self.tracks[it].distances(self.truth) for it in ("odom", "wheels alone"))
        if not rms(odom) < rms(wheels):
            yield "odom is no better than the wheels alone"

    def lines(self) -> Iterator[str]:
        truth, drive = self.truth, self.drive
        length_m = np.abs(np.diff(truth.place)).sum()
        climb_m = max(row[3] for row in drive.readings["truth"])
        yield f"It drove {length_m:.0f} m in {truth.t[-1]:.0f} s, and climbed {climb_m:.2f} m."
        if drive.oriented_s is not None:
            yield f"The heading was known after {abs(truth.at(drive.oriented_s).place):.1f} m."
        yield (
            f"It passed the corners within {self.corner_miss_m:.2f} m, "
            f"and stopped {self.end_miss_m:.2f} m from its start."
        )
        yield f"{'':<14}{'RMS':>8}{'worst':>10}{'yaw RMS':>10}"
        for name, track in self.tracks.items():
            errors, yaw_deg = track.distances(truth), rms(track.yaw_errors_deg(truth))
            yield f"{name:<14}{rms(errors):6.2f} m{errors.max():8.2f} m{yaw_deg:9.1f}°"
        if self.fixes is not None:
            errors = self.fixes.distances(truth)
            yield f"{'raw fixes':<14}{rms(errors):6.2f} m{errors.max():8.2f} m"
        yield from (f"Warning from {part}: {text}" for part, text in drive.warnings.items())
        yield from (f"FAILED: {failure}." for failure in self.failures())
