"""Spinning a node at the least cost that rclpy's public interface allows.

An executor rebuilds its wait set from all of a node's entities twice for every message, and a
node has dozens. So one executor waits for the sensors alone, and another looks at the rest
(services, parameters, timers, /clock) twenty times a second.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

TICK_S = 0.05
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


class Spinner:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)  # runs even if /clock does not
        self._sensors, self._rest = _Lane(), _Lane()
        self._sensor_executor = self._executor_of(self._sensors)
        self._rest_executor = self._executor_of(self._rest)
        self._sensors.timers.append(self.every(TICK_S, self._tick))
        self._tick_is_due = False
        self._callbacks = 0

    def _executor_of(self, lane: _Lane) -> SingleThreadedExecutor:
        executor = SingleThreadedExecutor(context=self._node.context)
        executor.add_node(lane)
        return executor

    def every(self, period_s: float, callback: Callable[[], None]) -> Any:
        """A timer on the steady clock, good to a tick."""
        return self._node.create_timer(period_s, callback, clock=self._steady)

    def subscribe(
        self, message_type: type, topic: str, callback: Callable[[bytes], None], qos: QoSProfile
    ) -> Subscription:
        """Get a topic's serialised messages without delay.

        Of messages that wait together, that of the later subscription comes first.
        """

        def on_message(message: bytes) -> None:
            self._callbacks += 1
            callback(message)

        subscription = self._node.create_subscription(
            message_type, topic, on_message, qos, raw=True
        )
        self._sensors.subscriptions.insert(0, subscription)
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        self._sensors.subscriptions.remove(subscription)
        self._node.destroy_subscription(subscription)

    def spin(self, after_messages: Callable[[int], None]) -> None:
        """Spin until ROS ends, and call `after_messages` between batches of callbacks.

        Its argument is the number that had piled up: 0 for a message that found the node idle,
        `FULL_BATCH` or more if others are still waiting.
        """
        while self._node.context.ok():
            self._sensor_executor.spin_once()
            piled_up = 0
            while True:
                after_messages(piled_up)
                if self._tick_is_due:
                    self._serve_the_rest()
                piled_up = self._drain()
                if not piled_up:
                    break

    def _tick(self) -> None:
        self._callbacks += 1
        self._tick_is_due = True

    def _drain(self) -> int:
        """Run the callbacks that are ready, up to a full batch, and return their number."""
        first = self._callbacks
        idle_spins = 1
        # After each round of callbacks an executor idles once, whether or not more are ready.
        while idle_spins < 2 and self._callbacks - first < FULL_BATCH:
            before = self._callbacks
            self._sensor_executor.spin_once(timeout_sec=0)
            idle_spins = idle_spins + 1 if self._callbacks == before else 0
        return self._callbacks - first

    def _serve_the_rest(self) -> None:
        self._tick_is_due = False
        node, sensors, rest = self._node, self._sensors, self._rest
        rest.subscriptions = [one for one in node.subscriptions if one not in sensors.subscriptions]
        rest.timers = [one for one in node.timers if one not in sensors.timers]
        rest.services, rest.waitables = list(node.services), list(node.waitables)
        try:
            while True:
                callback, _, _ = self._rest_executor.wait_for_ready_callbacks(timeout_sec=0)
                callback()
                callback.result()  # raises what the callback raised
        except TimeoutException:  # the round is over
            pass
