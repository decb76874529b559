"""`predict_to_current_time`: output at a steady rate, under the stamps of the node's clock."""

from __future__ import annotations

from rclpy.node import Node

from fusion_ros.fusion import Estimates
from fusion_ros.fusion.prediction import HORIZON_S, predict
from fusion_ros.logs.pace import Pace
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.troubles import Troubles

DEFAULT_HZ = 30.0
SLOWEST_HZ = 1e-3  # a timer's period must fit 64 bits


class SteadyOutput:
    def __init__(self, node: Node, spinner: Spinner, hz: float, troubles: Troubles) -> None:
        self._node, self._troubles = node, troubles
        self._timer = spinner.on_the_clock(1.0 / DEFAULT_HZ, self._ring)
        self._is_due, self._pace = False, Pace()
        self._seen: Estimates | None = None
        self.set_frequency(hz)

    def set_frequency(self, hz: float) -> None:
        self._hz = max(hz or DEFAULT_HZ, SLOWEST_HZ)
        self._timer.timer_period_ns = round(1e9 / self._hz)
        self._timer.reset()

    def _ring(self) -> None:
        self._is_due = True  # the samples that wait are taken first

    def take(self, newest: Estimates | None) -> Estimates | None:
        """What to publish now, if anything."""
        is_due, self._is_due = self._is_due, False
        if newest is None:
            return None
        now_ns, stamp_ns = self._node.get_clock().now().nanoseconds, int(newest.stamp_ns[-1])
        age_s = (now_ns - stamp_ns) / 1e9
        is_new, self._seen = newest is not self._seen, newest
        if abs(age_s) <= HORIZON_S:
            self._troubles.clear("clock")
            return predict(newest, now_ns) if is_due else None
        if not is_new:
            return None  # the inputs have stopped, and a pose that went on would mislead
        self._troubles.report(
            "clock",
            f"The sensors' stamps are {abs(age_s):.3g} s {'behind' if age_s > 0 else 'ahead of'} "
            "the node's clock, so the output keeps their stamps, and is not predicted. With a bag "
            "or a simulator, set `use_sim_time` to true, and publish /clock.",
        )
        return newest.repeat_last([stamp_ns]) if self._pace.allows(stamp_ns, self._hz) else None
