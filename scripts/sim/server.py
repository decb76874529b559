"""Gazebo's server, a few steps at a time. It runs in Gazebo's own Python, without fusion_ros.

Each line on stdin is JSON: [steps, speed, yaw rate]. The answer on stdout is a line with each
stream's new readings, as rows that begin with the stamp in nanoseconds. It ends when stdin does.
"""

from __future__ import annotations

import json
import os
import sys
import threading
from functools import partial

import gz.math
from gz.msgs.imu_pb2 import IMU
from gz.msgs.navsat_pb2 import NavSat
from gz.msgs.odometry_pb2 import Odometry
from gz.msgs.twist_pb2 import Twist
from gz.sim import TestFixture
from gz.transport import Node

PATIENCE_S = 30.0


def xyz(vector) -> list[float]:
    return [vector.x, vector.y, vector.z]


def pose(message: Odometry) -> list[float]:
    turn = message.pose.orientation
    return [*xyz(message.pose.position), turn.w, *xyz(turn)]


STREAMS = {
    "imu": (IMU, lambda m: xyz(m.angular_velocity) + xyz(m.linear_acceleration)),
    "gnss": (NavSat, lambda m: [m.latitude_deg, m.longitude_deg, m.altitude]),
    "wheel": (Odometry, lambda m: [*pose(m), m.twist.linear.x, m.twist.angular.z]),
    "truth": (Odometry, pose),
}


class Readings:
    """They come on Gazebo's threads, a little after the step that made them."""

    def __init__(self, node: Node, rates_hz: dict[str, float]) -> None:
        self._periods_ns = {name: round(1e9 / rate) for name, rate in rates_hz.items()}
        self._rows = {name: [] for name in STREAMS}
        self._latest_ns = dict.fromkeys(STREAMS, 0)
        self._arrival = threading.Condition()
        for name, (message_type, _) in STREAMS.items():
            node.subscribe(message_type, f"/{name}", partial(self._keep, name))

    def _keep(self, name: str, message) -> None:
        stamp_ns = message.header.stamp.sec * 10**9 + message.header.stamp.nsec
        with self._arrival:
            self._rows[name].append([stamp_ns, *STREAMS[name][1](message)])
            self._latest_ns[name] = stamp_ns
            self._arrival.notify()

    def take(self, now_ns: int) -> dict[str, list]:
        def overdue() -> list[str]:
            periods = self._periods_ns.items()
            return [name for name, ns in periods if self._latest_ns[name] < now_ns - now_ns % ns]

        with self._arrival:
            if not self._arrival.wait_for(lambda: not overdue(), PATIENCE_S):
                sys.exit(f"Gazebo sends nothing on: {', '.join(overdue())}")
            rows, self._rows = self._rows, {name: [] for name in STREAMS}
        return rows


def main(world: str, step_ns: int, rates_hz: dict[str, float], seed: int) -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Gazebo's own messages must not get among the answers
    gz.math.Rand.seed(seed)
    node = Node()
    readings, commands = Readings(node, rates_hz), node.advertise("/cmd_vel", Twist)
    fixture = TestFixture(world)
    fixture.finalize()
    now_ns = 0
    for line in sys.stdin:
        command = Twist()
        steps, command.linear.x, command.angular.z = json.loads(line)
        commands.publish(command)
        fixture.server().run(True, steps, False)
        now_ns += steps * step_ns
        print(json.dumps(readings.take(now_ns)), file=answers, flush=True)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
