"""The columns of each CSV file of a log, and their places in a row of `Samples`."""

from __future__ import annotations

from typing import NamedTuple

from fusion_ros.core import samples as s


class Sheet(NamedTuple):
    required: list[str]
    columns: dict[str, int]

    @property
    def optional(self) -> list[str]:
        return [name for name in self.columns if name not in self.required]


def _sheet(required: str, blocks: dict[int, str]) -> Sheet:
    columns = {
        name: first + offset
        for first, names in blocks.items()
        for offset, name in enumerate(names.split())
    }
    return Sheet(required.split(), columns)


_VELOCITY = {s.VECTOR: "ve vn vu", s.STD: "std_ve std_vn std_vu"}
_ORIENTATION = {s.QUATERNION: "qw qx qy qz", s.YAW_STD: "std_yaw"}
_POSITION = {s.VECTOR: "x y z", s.STD: "std_x std_y std_z"}

SHEETS = {
    s.IMU: _sheet("gx gy gz ax ay az", {s.GYRO: "gx gy gz", s.ACCEL: "ax ay az"}),
    s.MAG: _sheet("mx my mz", {s.VECTOR: "mx my mz"}),
    s.FIX: _sheet(
        "lat lon", {s.VECTOR: "lat lon alt", s.STD: "std_e std_n std_u", s.STATUS: "status"}
    ),
    s.VELOCITY: _sheet("ve vn", _VELOCITY),
    s.HEADING: _sheet("qw qx qy qz", _ORIENTATION),
    s.WHEEL: _sheet(
        "speed",
        {s.VECTOR: "speed speed_left yaw_rate", s.STD: "std_speed std_speed_left std_yaw_rate"},
    ),
    s.EXTERNAL: _sheet("x y z qw qx qy qz", {**_POSITION, **_ORIENTATION, s.TWIST: "vx vy vz"}),
}

# The receiver's velocity may also stand in gnss.csv, beside the fixes.
GNSS_VELOCITY = _sheet("ve vn", {**_VELOCITY, s.STATUS: "status"})
