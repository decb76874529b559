"""Scoring against a truth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fusion_ros.commands.evaluate import metrics
from fusion_ros.commands.evaluate.alignment import aligned
from fusion_ros.commands.evaluate.poses import Poses, known
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.fusion.mounting import Mount


@dataclass(frozen=True)
class Truth:
    name: str
    poses: Poses
    mount: Mount  # the frame on the robot that the poses are of
    datum: tuple[float, ...]  # if it is set, x, y and z are taken to be in `map`
    alignment: str | None  # None aligns by yaw where the two share no frame
    delta_m: float

    def during(self, name: str, estimate: Poses, skip_s: float) -> Truth:
        """Cut to the time of one estimate, so that all the others are held to the same."""
        start_ns, end_ns = estimate.stamp_ns[[0, -1]].tolist()
        start_ns += round(skip_s * 1e9)
        if start_ns >= end_ns:
            raise FusionError(f"--skip {skip_s:g} leaves nothing of {name} to score. Lower it.")
        stamps = self.poses.stamp_ns
        poses = self.poses[(stamps >= start_ns) & (stamps <= end_ns)]
        if len(poses) < 2:
            raise FusionError(
                f"{self.name} spans {stamps[0] / 1e9:.1f} to {stamps[-1] / 1e9:.1f} s, but {name} "
                f"is scored from {start_ns / 1e9:.1f} to {end_ns / 1e9:.1f} s. Put them on one "
                "clock with --truth-offset."
            )
        return replace(self, poses=poses)

    def score(self, estimate: Poses) -> metrics.Score:
        truth = self.poses
        one_frame = bool(self.datum) or (truth.on_earth and estimate.on_earth)
        if self.datum or truth.on_earth:
            origin = np.array(self.datum) if self.datum else _first_place(truth)
            truth, estimate = (p.about(origin) if p.on_earth else p for p in (truth, estimate))
        elif estimate.on_earth and not known(estimate.position[:, :2]).any():
            estimate = estimate.about(_first_place(estimate))
        estimate = estimate.at(truth.stamp_ns).moved(self.mount)
        placed = known(estimate.position[:, :2]) & known(truth.position[:, :2])
        # The attitudes that go with places on the Earth refer to north already.
        one_frame |= truth.on_earth and not placed.any()
        alignment = self.alignment or ("none" if one_frame else "yaw")
        turned = known(estimate.quaternion) & known(truth.quaternion)
        return {
            **metrics.score(aligned(estimate, truth, alignment), truth, self.delta_m),
            "alignment": alignment,
            "coverage": float(np.mean(placed if placed.any() else turned)),
        }


def _first_place(poses: Poses) -> Array:
    """With a height if any has one, since the level there is the frame's."""
    whole = known(poses.lla)
    return poses.lla[whole if whole.any() else known(poses.lla[:, :2])][0]
