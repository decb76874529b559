"""Spinning a node at the least cost that rclpy's public interface allows.

An executor builds its wait set from all of a node's entities twice for every message, and a node
has dozens. Here only chosen topics wake the node: the IMUs', where there is one. The other sensors
are looked at after each waking, and the rest (services, parameters, /clock) twenty times a second.
"""

from __future__ import annotations

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from rclpy.timer import Timer

from fusion_ros.nodes.stopping import stop_if_asked

TICK_S = 0.05
EVENTS_S = 1.0  # DDS's reports of mismatched endpoints: most of the entities, and never urgent
FULL_BATCH = 256  # messages taken before they are worked on, even though more are waiting


@dataclass(eq=False)
class _Lane:
    """Some of a node's entities, under the names by which an executor asks a node for them."""

    subscriptions: list[Any] = field(default_factory=list)
    timers: list[Any] = field(default_factory=list)
    services: list[Any] = field(default_factory=list)
    clients: list[Any] = field(default_factory=list)
    guards: list[Any] = field(default_factory=list)
    waitables: list[Any] = field(default_factory=list)


@dataclass
class _Chore:
    period_s: float
    callback: Callable[[], Any]
    due_s: float


class Spinner:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._executor = SingleThreadedExecutor(context=node.context)
        # It rings only if messages are too seldom to drive the ticks, even if /clock stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._alarm = node.create_timer(1.25 * TICK_S, lambda: None, clock=steady)
        self._waking, self._sensors = _Lane(timers=[self._alarm]), _Lane()
        self._chores: list[_Chore] = []
        self._tick_due_s = 0.0
        self.every(EVENTS_S, lambda: self._run_ready(_Lane(waitables=list(node.waitables))))

    def every(self, period_s: float, callback: Callable[[], Any]) -> None:
        """A timer on the steady clock, good to a tick."""
        self._chores.append(_Chore(period_s, callback, time.monotonic() + period_s))

    def on_the_clock(self, period_s: float, callback: Callable[[], None]) -> Timer:
        """A timer on the node's own clock, which wakes the node. So from now on does /clock."""
        timer = self._node.create_timer(period_s, callback)
        self._waking.timers.append(timer)
        return timer

    def subscribe(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[bytes], None],
        qos: QoSProfile,
        wakes: bool = False,
    ) -> Subscription:
        """Get serialised messages: at once if the topic `wakes`, else with the next that does."""
        subscription = self._node.create_subscription(message_type, topic, callback, qos, raw=True)
        self._sensors.subscriptions.append(subscription)
        if wakes:
            self._waking.subscriptions.append(subscription)
        return subscription

    def wake_on(self, subscriptions: list[Subscription]) -> None:
        """From now on these sensors wake, and no others."""
        if len(self._waking.timers) > 1:
            node, clock = self._node, self._node.resolve_topic_name("/clock")
            subscriptions = [
                it for it in node.subscriptions if it.topic_name == clock
            ] + subscriptions
        self._waking.subscriptions = subscriptions

    def unsubscribe(self, subscription: Subscription) -> None:
        for lane in (self._sensors, self._waking):
            lane.subscriptions = [it for it in lane.subscriptions if it is not subscription]
        self._node.destroy_subscription(subscription)

    def spin(self, after_messages: Callable[[bool], None]) -> None:
        """Spin until stopped, and call `after_messages` after each batch of callbacks.

        It is told whether the node is behind: whether the batch was full, with more still waiting.
        """
        gc.freeze()  # or the collector would stall the node to look through all that is imported
        while True:
            stop_if_asked()
            self._run_next(self._waking, timeout_sec=None)
            taken = 0
            while taken < FULL_BATCH and (more := self._run_ready(self._sensors)):
                taken += more
            after_messages(taken >= FULL_BATCH)
            if time.monotonic() >= self._tick_due_s:
                self._tick()

    def _tick(self) -> None:
        node, now = self._node, time.monotonic()
        self._tick_due_s = now + TICK_S
        self._alarm.reset()
        others = [one for one in node.subscriptions if one not in self._sensors.subscriptions]
        self._run_ready(_Lane(others, services=list(node.services)))
        for chore in self._chores:
            if now >= chore.due_s:
                chore.due_s = max(chore.due_s + chore.period_s, now + chore.period_s / 2)
                chore.callback()

    def _run_ready(self, lane: _Lane) -> int:
        """Run one callback of each entity that is ready now, and return their number."""
        count = 0
        try:
            while True:
                self._run_next(lane, timeout_sec=0)
                count += 1
        except TimeoutException:
            return count

    def _run_next(self, lane: _Lane, timeout_sec: float | None) -> None:
        callback, _, _ = self._executor.wait_for_ready_callbacks(timeout_sec, [lane])
        callback()
        callback.result()  # raises what the callback raised
