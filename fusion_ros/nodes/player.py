"""The player: samples go out under their own stamps, in the order and rhythm of their arrival."""

from __future__ import annotations

import re
import time
from argparse import Namespace
from collections.abc import Iterable

import numpy as np
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from fusion_ros.commands import options
from fusion_ros.core.arrays import IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import KIND, Samples, SensorFrame, StaticTransform
from fusion_ros.logs import packing
from fusion_ros.logs.recording import Timed
from fusion_ros.nodes.launch_plans import TOPIC_ARGUMENTS
from fusion_ros.nodes.plain_parameters import declare
from fusion_ros.nodes.player_messages import time_of
from fusion_ros.nodes.player_outlet import Outlet
from fusion_ros.nodes.sources import source_of
from fusion_ros.nodes.stopping import stop_if_asked
from fusion_ros.nodes.tf import Link, TfSender
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings

PARAMETERS = {
    "log": "",  # empty for the simulated drive
    "rate": 1.0,
    "clock": False,
    "subscribers": 1,  # of the leading sensor, to wait for
    "config": "",
    "filter": "eskf",  # whose part of `config` counts
} | dict.fromkeys(TOPIC_ARGUMENTS, "")

SETTLE_S = 1.0  # for subscribers to find the other topics at the start, and to read at the end
LONGEST_PAUSE_NS = 10 * 10**9  # so that a clock's leap does not stall the rest
CLOCK_PERIOD_NS = 20 * 10**6  # every listener pays for every tick
_SERVE_S = 0.1  # how often the parameter services get their turn


def _as_parameters(text: str) -> str:
    """What is a flag for `replay` is a parameter here."""
    return re.sub(r"--(\w+)-topic ?", r"\1_topic:=", text)


class Player(Node):
    def __init__(self) -> None:
        super().__init__("player_node", automatically_declare_parameters_from_overrides=True)
        self._values, unknown = declare(self, PARAMETERS)
        if unknown:
            known = ", ".join(PARAMETERS)
            raise FusionError(f"Unknown parameter `{min(unknown)}`. The player takes: {known}.")
        if not self._values["rate"] > 0.0:
            raise FusionError("Parameter `rate` must be above 0; 1 is real time.")
        if self._values["filter"] not in options.NODES:
            raise FusionError(f"Parameter `filter` must be one of {', '.join(options.NODES)}.")
        self._server = SingleThreadedExecutor(context=self.context)
        self._server.add_node(self)
        self._served_at = 0.0
        self._static = TfSender(self, static=True)
        self._links: dict[str, Link] = {}
        self._ticks = self.create_publisher(Clock, "/clock", 10) if self._values["clock"] else None
        self._tick_due_ns = 0
        self._clock_offset_ns: int | None = None
        self._last_arrival_ns: int | None = None
        self._due_s = 0.0

    def spin(self) -> None:
        """Play to the end."""
        if self._values["log"]:
            self._play_log()
        else:
            self._play_drive()

    def _play_log(self) -> None:
        config = [self._values["config"]] if self._values["config"] else []
        try:
            topics = {name: [self._values[name]] for name in TOPIC_ARGUMENTS}
            flags = Namespace(**self._values | topics | {"config": config, "set": []})
            with options.resolve(flags).open_log() as log:
                used = _as_parameters(options.printable(options.topics_used(log)))
                self.get_logger().info(f"Playing:\n{used}")
                self._play(log.sensors, log.timed())
                for text in log.notes:
                    self.get_logger().info(text)
                for text in log.warnings:
                    self.get_logger().warning(text)
        except FusionError as error:
            raise FusionError(_as_parameters(str(error))) from None

    def _play_drive(self) -> None:
        from fusion_ros.nodes.player_drive import demo_drive  # scipy takes long to load

        run = demo_drive()
        self.get_logger().info("Playing a simulated drive. Set `log` to play a recording.")
        kinds = np.unique(run.samples.rows[:, KIND]).astype(int).tolist()
        frames = [(SensorFrame(kind, "base_link"), None) for kind in kinds]
        sensors = [it for it in Settings().instances if it.kind in kinds]
        self._play(sensors, [*frames, (run.samples, run.arrival_ns)])

    def _play(self, sensors: list[Instance], items: Iterable[Timed]) -> None:
        sharing: dict[str, list[Instance]] = {}
        for sensor in sensors:
            sharing.setdefault(source_of(self, sensor).topic, []).append(sensor)
        self._outlets: dict[int, Outlet] = {}
        for group in sharing.values():
            self._outlets |= dict.fromkeys((it.kind for it in group), Outlet(self, group))
        self._leader = next((it for it in sensors if it.type.inertial), sensors[0]).kind
        for item, arrival_ns in items:
            if isinstance(item, SensorFrame):
                self._outlets[item.kind].writer.set_frame(item.frame_id)
            elif isinstance(item, StaticTransform):
                self._send_static(item)
            elif arrival_ns is not None:
                self._send_samples(item, arrival_ns)
        for outlet in self._outlets.values():
            outlet.flush()
            outlet.publisher.wait_for_all_acked(Duration(seconds=5))
        self._wait_until(time.monotonic() + SETTLE_S)
        self.get_logger().info("The log has ended.")

    def _send_static(self, transform: StaticTransform) -> None:
        link = (transform.parent, transform.child, packing.Pose(transform.position, transform.wxyz))
        if self._links.get(transform.child) != link:
            self._links[transform.child] = link
            self._static.send(0, list(self._links.values()))

    def _send_samples(self, samples: Samples, arrivals_ns: IntArray) -> None:
        columns = samples.stamp_ns.tolist(), samples.rows.tolist(), arrivals_ns.tolist()
        for stamp_ns, row, arrival_ns in zip(*columns, strict=True):
            kind = int(row[KIND])
            if self._last_arrival_ns is None:
                time_of(stamp_ns)  # refuses stamps that can't be sent, before the first wait
            self._wait_for(arrival_ns)
            if kind == self._leader and self._clock_offset_ns is None:
                self._clock_offset_ns = stamp_ns - arrival_ns
            self._tick(arrival_ns)
            self._outlets[kind].send(stamp_ns, row, arrival_ns)

    def _tick(self, arrival_ns: int) -> None:
        """/clock runs evenly, as the recorder's clock did, but is set to the leading sensor's."""
        offset_ns = self._clock_offset_ns
        if self._ticks and offset_ns is not None and arrival_ns >= self._tick_due_ns:
            self._ticks.publish(Clock(clock=time_of(max(arrival_ns + offset_ns, 0))))
            self._tick_due_ns = arrival_ns + CLOCK_PERIOD_NS

    def _wait_for(self, arrival_ns: int) -> None:
        if self._last_arrival_ns is None:
            self._wait_for_subscribers()
            self._due_s = time.monotonic() + SETTLE_S
        else:
            pause_ns = min(arrival_ns - self._last_arrival_ns, LONGEST_PAUSE_NS)
            self._due_s += pause_ns / 1e9 / self._values["rate"]
        self._last_arrival_ns = arrival_ns
        self._wait_until(self._due_s)

    def _wait_for_subscribers(self) -> None:
        leader, wanted = self._outlets[self._leader].publisher, self._values["subscribers"]
        if leader.get_subscription_count() < wanted:
            self.get_logger().info(f"Waiting for {wanted} subscriber(s) of {leader.topic_name}.")
        while leader.get_subscription_count() < wanted:
            self._wait_until(time.monotonic() + _SERVE_S)

    def _wait_until(self, due_s: float) -> None:
        while True:
            stop_if_asked()
            if time.monotonic() > self._served_at + _SERVE_S:
                self._served_at = time.monotonic()
                self._server.spin_once(timeout_sec=0)
            if (left_s := due_s - time.monotonic()) <= 0.0:
                return
            time.sleep(min(left_s, _SERVE_S))
