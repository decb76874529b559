"""The filter's side of navigation: one step of prediction and aiding for every hypothesis."""

from __future__ import annotations

import math

from fusion_ros.aiding.frame import REACH_M, LocalFrame
from fusion_ros.aiding.source import Step
from fusion_ros.aiding.vibration import Shaking
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.estimators.inertial import trail as trails
from fusion_ros.estimators.inertial.eskf import Eskf
from fusion_ros.estimators.inertial.solution import NEVER
from fusion_ros.estimators.inertial.state import POSITION
from fusion_ros.geometry.spatial import vector_at
from fusion_ros.navigation import lapses
from fusion_ros.navigation.bank import Bank
from fusion_ros.navigation.hypothesis import Hypothesis
from fusion_ros.settings import Settings


class Navigator:
    def __init__(self, settings: Settings, method: type[Eskf], first: Array) -> None:
        self.bank = Bank(
            Hypothesis(settings, method, vector_at(first, samples.ACCEL)),
            settings.platform == "wheeled",
        )
        self.frame = LocalFrame()
        self.shaking = Shaking()
        self.base_lever = vector_at(first, samples.LEVER)
        self.field: Array | None = None
        self.knotted_at = NEVER  # for the smoother

    def step(
        self, trail: Array, first: int, rows: dict[int, Array], clipped_s: float
    ) -> list[MeasurementStatus]:
        """Predict over the trail from its row `first` on, and then fuse `rows`."""
        bank = self.bank
        increment = trails.integrate(trail, first, bank.leader.solution.state)
        self.shaking.measure(trail, increment.dt)
        self._take_facts(rows)
        step = Step(
            float(trail[-1, trails.TIME]),
            increment.dt,
            trail,
            rows,
            self.frame,
            self.shaking,
            self.base_lever,
            self.field,
            bank.searching,
            bank.leader.solution.unaccelerated,
        )
        for hypothesis in bank.hypotheses:
            hypothesis.predict(step, increment)
            if clipped_s:
                lapses.allow_for_clipping(hypothesis.solution, clipped_s, self.shaking)
        bank.split_if_due(step)
        step.searching = bank.searching
        for hypothesis in bank.hypotheses:
            hypothesis.aid(step)
        if bank.searching:
            bank.prune()
        self._keep_frame_near()
        return bank.leader.statuses

    def _take_facts(self, rows: dict[int, Array]) -> None:
        if samples.ORIGIN in rows:
            given = vector_at(rows[samples.ORIGIN][-1], samples.VECTOR)
            self._change_frame(LocalFrame.at(given, self.frame.anchor))
        if samples.FIELD in rows:
            self.field = rows[samples.FIELD][-1]
        origin, unplaced = self.frame.origin, self.bank.leader.solution.position_aided_at == NEVER
        if origin and unplaced and samples.FIX in rows:  # the first may be far from the datum
            self._change_frame(
                LocalFrame.at(origin, vector_at(rows[samples.FIX][0], samples.VECTOR))
            )

    def _keep_frame_near(self) -> None:
        solution, frame = self.bank.leader.solution, self.frame
        position = vector_at(solution.state, POSITION)
        if frame.origin and solution.position_aided_at != NEVER and math.hypot(*position) > REACH_M:
            self._change_frame(LocalFrame.at(frame.origin, frame.to_origin(position)))

    def _change_frame(self, frame: LocalFrame) -> None:
        for hypothesis in self.bank.hypotheses:
            hypothesis.change_frame(self.frame, frame)
        self.frame = frame
