"""A simulated robot's side of a live test: its drivers, and what it hears back from a node."""

import numpy as np

from fusion_ros import simulation as sim
from fusion_ros.core.samples import IMU, KIND

WINDOW = 40  # unanswered samples at most, so that no test depends on the machine's speed


def drive(seconds, yaw=0.6, **sensors):
    """Rest, speed up and turn, with an IMU at 50 Hz, a magnetometer and fixes."""
    trajectory = sim.travel(
        seconds, speed=[(1, 0.0), (4, 4.0)], turn_rate=[(4, 0.0), (5, 0.2)], heading=yaw
    )
    usual = {"mag": sim.Magnetometer(rate_hz=5.0), "gnss": sim.Gnss(std=0.1)}
    return sim.simulate(trajectory, sim.Sensors(sim.Imu(rate_hz=50.0), **usual | sensors))


def stamp_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def wxyz(quaternion):
    return np.array([quaternion.w, quaternion.x, quaternion.y, quaternion.z])


def matrix(pose):
    """A Pose or a Transform as a 4×4 matrix."""
    from scipy.spatial.transform import Rotation

    is_pose, whole = hasattr(pose, "position"), np.eye(4)
    turn = wxyz(pose.orientation if is_pose else pose.rotation)
    whole[:3, :3] = Rotation.from_quat(np.roll(turn, -1)).as_matrix()
    whole[:3, 3] = xyz(pose.position if is_pose else pose.translation)
    return whole


def links_at(tf_messages, wanted_ns):
    """The transforms with that stamp, as matrices by (parent, child)."""
    return {
        (link.header.frame_id, link.child_frame_id): matrix(link.transform)
        for message in tf_messages
        for link in message.transforms
        if stamp_ns(link) == wanted_ns
    }


class Robot:
    """Publishes samples to the node in `namespace`, and collects `odometry/filtered`."""

    def __init__(self, probe, namespace, kinds, qos=200, topics=None, imu_frame="", settings=None):
        from nav_msgs.msg import Odometry

        from fusion_ros.nodes.player_messages import MessageWriter
        from fusion_ros.settings import load_settings

        self.probe, self.namespace = probe, namespace
        self.answers = probe.listen(Odometry, f"/{namespace}/odometry/filtered")
        sensors = {it.kind: it for it in load_settings(settings or {}).instances}
        self.writers = {kind: MessageWriter(sensors[kind]) for kind in kinds}
        if imu_frame:
            self.writers[IMU].set_frame(imu_frame)
        names = {kind: f"/{namespace}/{it.topic}" for kind, it in sensors.items()} | (topics or {})
        self.publishers = {
            kind: probe.publisher(writer.message_type, names[kind], qos)
            for kind, writer in self.writers.items()
        }
        self.reset()

    def reset(self):
        """Also a handshake: a node that has found this client has found all made before it."""
        from std_srvs.srv import Trigger

        assert self.probe.call(Trigger, f"/{self.namespace}/reset").success
        self.answers.clear()

    def send(self, samples):
        for stamp, row in zip(samples.stamp_ns.tolist(), samples.rows.tolist(), strict=True):
            kind = int(row[KIND])
            self.publishers[kind].publish(self.writers[kind].write(stamp, row))

    def play(self, samples):
        """Send them so that the node takes them in this very order; returns the last answer.

        DDS keeps no order among topics, so a measurement waits for the answers before it.
        """
        is_imu, first = samples.rows[:, KIND] == IMU, 0
        for index in np.flatnonzero(is_imu):
            if index + 1 == len(samples) or not is_imu[index + 1] or index - first >= WINDOW:
                self.send(samples[first : index + 1])
                self.await_answer(int(samples.stamp_ns[index]))
                first = index + 1
        self.send(samples[first:])
        return self.answers[-1]

    def stream(self, samples, ahead_s=0.5):
        """Send them in rough order, and never far ahead of the answers, whichever they answer."""
        steps = np.maximum.accumulate(samples.stamp_ns) // 100_000_000
        for step in np.unique(steps).tolist():
            self.send(samples[steps == step])
            due_ns = step * 100_000_000 - round(ahead_s * 1e9)
            if due_ns > samples.stamp_ns[0]:
                self.await_past(due_ns)

    def await_past(self, wanted_ns):
        answers = self.answers
        self.probe.wait(lambda: answers and stamp_ns(answers[-1]) >= wanted_ns, "an answer")

    def await_answer(self, wanted_ns):
        answers = self.answers
        self.probe.wait(lambda: answers and stamp_ns(answers[-1]) == wanted_ns, "an answer")


class Monitor:
    """Follows one node's statuses on /diagnostics."""

    def __init__(self, probe, node):
        from diagnostic_msgs.msg import DiagnosticArray

        self._probe, self._node = probe, node
        self.arrays = probe.listen(DiagnosticArray, "/diagnostics")

    def wait(self, part, condition=lambda status: True):
        """The first status of that part, from now on, that meets the condition; as a dict."""
        self.arrays.clear()
        return self._probe.wait(
            lambda: next(filter(condition, self._statuses(part)), None), f"a status of {part}"
        )

    def latest(self, part):
        """Without waiting for the next."""
        return list(self._statuses(part))[-1]

    def _statuses(self, part):
        for status in (status for array in self.arrays for status in array.status):
            if status.name == f"{self._node}: {part}":
                values = {pair.key: pair.value for pair in status.values}
                yield values | {"level": ord(status.level), "message": status.message}
