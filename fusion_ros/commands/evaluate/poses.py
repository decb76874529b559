"""A trajectory that is scored, or that is the truth."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.fusion import Estimates
from fusion_ros.fusion.mounting import Mount
from fusion_ros.geometry.earth import enu_from_lla

_SHAPES = {
    "position": (3,),
    "lla": (3,),
    "quaternion": (4,),
    "position_cov": (3, 3),
    "attitude_cov": (3, 3),
}
_BRIDGED_NS = 200_000_000  # a pause in an estimate that is still interpolated over


def known(values: Array) -> np.ndarray:
    """Which rows are finite throughout."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def rotation(wxyz: Array) -> Rotation:
    return Rotation.from_quat(np.roll(wxyz, -1, axis=-1))


def wxyz_of(turn: Rotation) -> Array:
    return np.roll(turn.as_quat(), 1, axis=-1)


@dataclass(frozen=True)
class Poses:
    """In order of time. What is not known is NaN."""

    stamp_ns: IntArray
    position: Array  # in a frame with z up
    lla: Array
    quaternion: Array
    position_cov: Array
    attitude_cov: Array

    @classmethod
    def of(cls, stamp_ns: IntArray, **given: Array) -> Poses:
        """From rows in any order. Of several with one stamp, the first is kept."""
        stamps, rows = np.unique(stamp_ns, return_index=True)
        arrays = {
            name: given[name][rows] if name in given else np.full((len(rows), *shape), np.nan)
            for name, shape in _SHAPES.items()
        }
        size = np.linalg.norm(arrays["quaternion"], axis=1, keepdims=True)
        arrays["quaternion"] /= np.where(size > 0.0, size, np.nan)
        return cls(stamps, **arrays)

    @classmethod
    def collect(cls, pieces: Iterable[Estimates]) -> Poses:
        """A filter's output. If it never finds its place in `map`, its `odom` position serves."""
        parts = [_columns(piece) for piece in (Estimates.empty(), *pieces)]
        whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if not known(whole["position"]).any() and known(whole["odom"]).any():
            whole["position"], whole["quaternion"] = whole["odom"], whole["odom_quaternion"]
        return cls.of(**whole)

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self, rows: np.ndarray) -> Poses:
        return Poses(**{name: values[rows] for name, values in vars(self).items()})

    @property
    def on_earth(self) -> bool:
        return bool(known(self.lla[:, :2]).any())

    def about(self, origin: Array) -> Poses:
        """With latitude and longitude turned into positions in the ENU frame of `origin`."""
        origin, no_height = np.nan_to_num(origin), np.isnan(self.lla[:, 2])
        height = np.where(no_height, origin[2], self.lla[:, 2])
        position = enu_from_lla(np.column_stack([self.lla[:, :2], height]), origin)
        position[no_height, 2] = np.nan
        return replace(self, position=position)

    def moved(self, mount: Mount) -> Poses:
        """The poses of a frame that is fixed to this one; `lla` stays."""
        position, quaternion = self.position.copy(), self.quaternion.copy()
        rows = known(quaternion)
        if rows.any():
            attitude = rotation(quaternion[rows])
            position[rows] += attitude.apply(mount.position)
            quaternion[rows] = wxyz_of(attitude * rotation(np.array(mount.wxyz)))
        return replace(self, position=position, quaternion=quaternion)

    def at(self, stamp_ns: IntArray) -> Poses:
        """Interpolated to the stamps; NaN outside its time, and in its pauses. `lla` is dropped."""
        after = np.searchsorted(self.stamp_ns, stamp_ns).clip(max=len(self) - 1)
        before = np.where(self.stamp_ns[after] == stamp_ns, after, (after - 1).clip(min=0))
        span, since = self.stamp_ns[after] - self.stamp_ns[before], stamp_ns - self.stamp_ns[before]
        usual = np.median(np.diff(self.stamp_ns)) if len(self) > 1 else 0.0
        inside = (since >= 0) & (since <= span) & (span <= max(_BRIDGED_NS, 3.0 * usual))
        share = np.where(inside, since / span.clip(min=1), np.nan)
        arrays = {}
        for name in _SHAPES.keys() - {"lla"}:
            first, second = getattr(self, name)[before], getattr(self, name)[after]
            if name == "quaternion":  # q and −q are one rotation
                second *= np.copysign(1.0, np.sum(first * second, axis=1, keepdims=True))
            arrays[name] = first + ((second - first).T * share).T
        return Poses.of(stamp_ns, **arrays)


def _columns(piece: Estimates) -> dict[str, Any]:
    """Copies, so that the other columns can be freed."""
    names = ("stamp_ns", "odom_quaternion", *_SHAPES.keys() - {"lla"})
    columns = {name: getattr(piece, name).copy() for name in names}
    odom = np.where(known(piece.velocity)[:, None], piece.odom_position, np.nan)
    return columns | {"lla": piece.lla(), "odom": odom}
