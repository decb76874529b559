"""Spinning a node at the least cost.

An executor builds a wait set from all of a node's entities twice for every message, which costs
more than the filter. Here only chosen topics wake the node: the IMUs', where there is one. The
other sensors are polled after each waking. The rest (services, parameters, /clock) go through an
executor twenty times a second.

`WaitSet` and `take_message` are not public, but are what rclpy's `wait_for_message` is made of.
"""

from __future__ import annotations

import contextlib
import gc
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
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
        self._sensors: list[Subscription] = []
        self._waking: list[Subscription] = []
        self._timers: list[Timer] = []
        self._wait_sets: dict[tuple[int, int], Any] = {}  # by how many of those two they hold
        self._chores: list[_Chore] = []
        self._tick_due_s = 0.0
        self.every(EVENTS_S, lambda: self._run_ready(_Lane(waitables=list(node.waitables))))

    def every(self, period_s: float, callback: Callable[[], Any]) -> None:
        """A timer on the steady clock, good to a tick."""
        self._chores.append(_Chore(period_s, callback, time.monotonic() + period_s))

    def on_the_clock(self, period_s: float, callback: Callable[[], None]) -> Timer:
        """A timer on the node's own clock, which wakes the node. So from now on does /clock."""
        timer = self._node.create_timer(period_s, callback)
        self._timers.append(timer)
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
        self._sensors.append(subscription)
        if wakes:
            self._waking.append(subscription)
        return subscription

    def wake_on(self, subscriptions: list[Subscription]) -> None:
        """From now on these sensors wake, and no others."""
        if self._timers:
            node, clock = self._node, self._node.resolve_topic_name("/clock")
            subscriptions = [
                it for it in node.subscriptions if it.topic_name == clock
            ] + subscriptions
        self._waking = subscriptions

    def unsubscribe(self, subscription: Subscription) -> None:
        self._sensors = [it for it in self._sensors if it is not subscription]
        self._waking = [it for it in self._waking if it is not subscription]
        self._node.destroy_subscription(subscription)

    def spin(self, after_messages: Callable[[bool], None]) -> None:
        """Spin until stopped, and call `after_messages` after each batch of callbacks.

        It is told whether the node is behind: whether the batch was full, with more still waiting.
        """
        gc.freeze()  # or the collector would stall the node to look through all that is imported
        while True:
            stop_if_asked()
            self._wait()
            taken = _take_one_of_each(self._waking)
            if any(timer.is_ready() for timer in self._timers):
                self._run_ready(_Lane(timers=self._timers))
            while taken < FULL_BATCH and (more := _take_one_of_each(self._sensors)):
                taken += more
            after_messages(taken >= FULL_BATCH)
            if time.monotonic() >= self._tick_due_s:
                self._tick()

    def _wait(self) -> None:
        """For a waking topic or a timer. Where those are too seldom, until a tick is overdue."""
        sizes = subscriptions, timers = len(self._waking), len(self._timers)
        if not (subscriptions or timers):  # ROS refuses to wait for nothing
            time.sleep(TICK_S)
            return
        if sizes not in self._wait_sets:
            self._wait_sets[sizes] = rclpy_implementation.WaitSet(
                subscriptions, 0, timers, 0, 0, 0, self._node.context.handle
            )
        wait_set = self._wait_sets[sizes]
        wait_set.clear_entities()
        for subscription in self._waking:
            wait_set.add_subscription(subscription.handle)
        for timer in self._timers:
            wait_set.add_timer(timer.handle)
        wait_set.wait(round(1e9 * max(self._tick_due_s + 0.25 * TICK_S - time.monotonic(), 0.0)))

    def _tick(self) -> None:
        node, now = self._node, time.monotonic()
        self._tick_due_s = now + TICK_S
        others = [one for one in node.subscriptions if one not in self._sensors]
        self._run_ready(_Lane(others, services=list(node.services)))
        for chore in self._chores:
            if now >= chore.due_s:
                chore.due_s = max(chore.due_s + chore.period_s, now + chore.period_s / 2)
                chore.callback()

    def _run_ready(self, lane: _Lane) -> None:
        """Run one callback of each entity that is ready now."""
        with contextlib.suppress(TimeoutException):
            while True:
                callback, _, _ = self._executor.wait_for_ready_callbacks(0, [lane])
                callback()
                callback.result()  # raises what the callback raised


def _take_one_of_each(subscriptions: list[Subscription]) -> int:
    """Run their callbacks; returns how many had a message."""
    count = 0
    for subscription in subscriptions:
        if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            subscription.callback(taken[0])
            count += 1
    return count
