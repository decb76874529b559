"""imu_filter_node behaves as users of imu_filter_madgwick expect, over real DDS."""

import math
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.live import Probe, start_node

pytestmark = pytest.mark.live

ATTITUDE = Rotation.from_euler("xyz", [0.3, -0.2, 1.0])  # in ENU
GRAVITY, FIELD = np.array([0.0, 0.0, 9.80665]), np.array([0.0, 20e-6, -40e-6])
AXES = {
    "enu": np.eye(3),
    "nwu": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]],
    "ned": [[0, 1, 0], [1, 0, 0], [0, 0, -1]],
}


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def rotation(quaternion):
    return Rotation.from_quat([*xyz(quaternion), quaternion.w])


def assert_turned_like(quaternion, expected):
    assert (rotation(quaternion) * expected.inv()).magnitude() < math.radians(0.5)


class Rig:
    """An IMU at rest, in front of the node."""

    def __init__(self, node, probe, with_mag):
        from sensor_msgs.msg import Imu, MagneticField

        self.node, self.probe, self._count = node, probe, 0
        self.answers = probe.listen(Imu, "imu/data")
        self._imu = probe.publisher(Imu, "imu/data_raw")
        self._mag = probe.publisher(MagneticField, "imu/mag") if with_mag else None

    def hold(self, attitude, count=100, mag_bias=(0.0, 0.0, 0.0), unit=1.0):
        """Send samples until `count` are answered; returns the last one and its answer."""
        from geometry_msgs.msg import Vector3
        from sensor_msgs.msg import Imu, MagneticField

        def vector(values):
            return Vector3(**dict(zip("xyz", map(float, values), strict=True)))

        self.probe.shake_hands("imu_filter_madgwick")
        for _ in range(count):
            self._count += 1
            imu = Imu(linear_acceleration=vector(attitude.inv().apply(GRAVITY) / unit))
            imu.header.frame_id, imu.angular_velocity.z = "imu_link", 1e-4
            imu.header.stamp.sec, imu.header.stamp.nanosec = divmod(10**7 * self._count, 10**9)
            imu.orientation_covariance[0], imu.angular_velocity_covariance[4] = -1.0, 0.04
            if self._mag:
                field = vector(attitude.inv().apply(FIELD) + mag_bias)
                self._mag.publish(MagneticField(header=imu.header, magnetic_field=field))
            self._imu.publish(imu)
            self.probe.executor.spin_once(timeout_sec=0.002)
        self.probe.wait(lambda: self.answers and self.answers[-1].header == imu.header, "an answer")
        return imu, self.answers[-1]

    def transforms(self):
        from tf2_msgs.msg import TFMessage

        return self.probe.listen(TFMessage, "/tf")


@contextmanager
def running(*ros_arguments, **parameters):
    with (
        start_node("imu_filter_node", *ros_arguments, parameters=parameters) as node,
        Probe(node) as probe,
    ):
        yield Rig(node, probe, parameters.get("use_mag", True))
        assert node.stop() == 0


def test_by_default_it_fills_in_the_orientation_and_sends_it_as_tf():
    with running() as rig:
        transforms = rig.transforms()
        sent, answer = rig.hold(ATTITUDE)
        rig.probe.wait(lambda: len(transforms) == len(rig.answers))
    assert_turned_like(answer.orientation, ATTITUDE)
    sent.orientation, sent.orientation_covariance[0] = answer.orientation, 0.0
    assert answer == sent
    (link,) = transforms[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("odom", "imu_link")
    assert link.transform.rotation == answer.orientation
    assert "WARN" not in rig.node.output


@pytest.mark.parametrize("world", ["nwu", "ned"])
def test_a_users_parameter_file_works_unchanged(tmp_path, world):
    (tmp_path / "theirs.yaml").write_text(
        f"""imu_filter_madgwick:
          ros__parameters: {{world_frame: {world}, declination: 0.1, yaw_offset: 0.4, gain: 0.3,
            zeta: 0.01, reverse_tf: true, fixed_frame: world, orientation_stddev: 0.5, odd: 1,
            remove_gravity_vector: true, mag_bias_x: 3.0e-5, publish_debug_topics: true}}"""
    )
    from geometry_msgs.msg import Vector3Stamped

    with running("--params-file", tmp_path / "theirs.yaml") as rig:
        transforms = rig.transforms()
        angles = [rig.probe.listen(Vector3Stamped, f"imu/rpy/{n}") for n in ("raw", "filtered")]
        _, answer = rig.hold(ATTITUDE, mag_bias=(3e-5, 0.0, 0.0))
        rig.probe.wait(lambda: all(len(it) == len(rig.answers) for it in (transforms, *angles)))
    expected = Rotation.from_euler("z", 0.3) * Rotation.from_matrix(AXES[world]) * ATTITUDE
    assert_turned_like(answer.orientation, expected)
    assert np.abs(xyz(answer.linear_acceleration)).max() < 0.05
    np.testing.assert_array_equal(answer.orientation_covariance, 0.25 * np.eye(3).ravel())
    (link,) = transforms[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("imu_link", "world")
    assert_turned_like(link.transform.rotation, expected.inv())
    for heard in angles:
        np.testing.assert_allclose(xyz(heard[-1].vector), expected.as_euler("xyz"), atol=0.01)
    (notice,) = [line for line in rig.node.output.splitlines() if "WARN" in line]
    assert "gain, zeta, odd" in notice


def test_without_mag_and_tf_it_has_neither_topic_and_takes_our_scale():
    upside_down = Rotation.from_euler("x", math.pi)
    with running(use_mag=False, publish_tf=False, **{"imu.accel_scale": 9.80665}) as rig:
        _, answer = rig.hold(upside_down, unit=9.80665)
        graph = rig.probe.node
        assert graph.count_subscribers("imu/mag") == graph.count_publishers("/tf") == 0
    assert_turned_like(answer.orientation, upside_down)


def test_stateless_follows_at_once_and_the_bias_can_change_while_it_runs():
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    other = Rotation.from_euler("xyz", [2.0, 0.5, -2.5])
    with running(stateless=True) as rig:
        rig.hold(ATTITUDE, 20)
        changes = {"mag_bias_y": 2e-5, "gain": 0.5, "world_frame": "ned", "mag_bias_x": "text"}
        messages = [Parameter(name, value=v).to_parameter_msg() for name, v in changes.items()]
        response = rig.probe.call(
            SetParameters, "imu_filter_madgwick/set_parameters", parameters=messages
        )
        _, answer = rig.hold(other, 20, mag_bias=(0.0, 2e-5, 0.0))
    assert [result.successful for result in response.results] == [True, True, False, False]
    assert_turned_like(answer.orientation, other)


def test_an_unknown_world_frame_is_refused():
    with start_node("imu_filter_node", parameters={"world_frame": "up"}) as node:
        assert node.wait() == 2
    assert "enu, ned or nwu" in node.output
