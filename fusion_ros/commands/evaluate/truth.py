"""Scoring against a truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusion_ros.commands.evaluate import metrics
from fusion_ros.commands.evaluate.alignment import aligned
from fusion_ros.commands.evaluate.poses import Poses, known
from fusion_ros.core.errors import FusionError


@dataclass(frozen=True)
class Truth:
    name: str
    poses: Poses
    datum: tuple[float, ...]  # if it is set, x, y and z are taken to be in `map`
    alignment: str | None  # None aligns by yaw where the two share no frame
    delta_m: float
    skip_s: float

    def score(self, name: str, estimate: Poses) -> metrics.Score:
        start_ns, end_ns = estimate.stamp_ns[[0, -1]]
        stamps = self.poses.stamp_ns
        truth = self.poses[(stamps >= start_ns + round(self.skip_s * 1e9)) & (stamps <= end_ns)]
        if len(truth) < 2:
            raise FusionError(
                f"{self.name} spans {stamps[0] / 1e9:.1f} to {stamps[-1] / 1e9:.1f} s, but {name} "
                f"is scored from {start_ns / 1e9 + self.skip_s:.1f} to {end_ns / 1e9:.1f} s. Put "
                "them on one clock with --truth-offset, or lower --skip."
            )
        one_frame = bool(self.datum) or (truth.on_earth and estimate.on_earth)
        if truth.on_earth:
            origin = np.array(self.datum) if self.datum else truth.lla[known(truth.lla[:, :2])][0]
            truth = truth.about(origin)
            estimate = estimate.about(origin) if estimate.on_earth else estimate
        estimate = estimate.at(truth.stamp_ns)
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
