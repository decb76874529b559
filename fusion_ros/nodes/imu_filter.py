"""A node that republishes each Imu message with its orientation filled in."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import ACCEL, IMU, MAG, VECTOR, Samples
from fusion_ros.fusion import Fusion
from fusion_ros.geometry import spatial
from fusion_ros.geometry.conversions import euler_from_quaternion
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import Quaternion, Vector
from fusion_ros.logs import packing
from fusion_ros.logs.messages import Decoder
from fusion_ros.nodes.diagnostics import Diagnostics
from fusion_ros.nodes.imu_filter_parameters import MadgwickParameters
from fusion_ros.nodes.limits import QUEUE
from fusion_ros.nodes.silence import SilenceWatch
from fusion_ros.nodes.sources import Source, free_name, source_of, topics_of, types_read
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.tf import TfSender
from fusion_ros.nodes.troubles import Troubles

_QOS = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)


def attitude_of(accel: Vector, field: Vector | None) -> Quaternion | None:
    """From one sample alone; None in free fall. With no field, the yaw is zero."""
    if not 0.0 < spatial.length(accel) < math.inf:
        return None
    level = spatial.level_at_yaw(accel, 0.0)
    east, north, _ = spatial.rotate(level, field or (0.0, 0.0, 0.0))
    return spatial.multiply(spatial.about_up(math.atan2(east, north)), level)


class ImuFilter(Node):
    def __init__(self) -> None:
        # Parameter files are keyed to the node's name, so it has that of the node it replaces.
        super().__init__(
            "imu_filter_madgwick", automatically_declare_parameters_from_overrides=True
        )
        self._chosen = chosen = MadgwickParameters(self)
        self._troubles = Troubles(self.get_logger())
        self._spinner = Spinner(self)
        self._tf = TfSender(self) if chosen["publish_tf"] else None
        self._angles = {
            name: self.create_publisher(Vector3Stamped, f"imu/rpy/{name}", 10)
            for name in ("filtered", "raw")
            if chosen["publish_debug_topics"]
        }
        self._field: Vector | None = None
        # The field is first, so that it is taken before the IMU sample that it came with.
        field = {MAG: self._listen(MAG, MagneticField)} if chosen["use_mag"] else {}
        self._sources = {IMU: self._listen(IMU, Imu)} | field
        output = free_name(self, self._sources, "imu/data", "imu/filtered")
        self._publisher = self.create_publisher(Imu, output, QUEUE)
        self._fusion = Fusion(chosen.settings, "complementary", topics_of(self._sources))
        self._silence = SilenceWatch(self, chosen.settings, self._troubles)
        self._diagnostics = Diagnostics(self, self._sources, self._troubles.standing)
        self._spinner.every(1.0, self._diagnose)

    def spin(self) -> None:
        self._spinner.spin(lambda _: None)

    def _listen(self, kind: int, message_type: type) -> Source:
        sensor = self._chosen.settings.instances[kind]
        source = replace(source_of(self, sensor), remapped=True)  # so that it is expected
        hear = partial(self._hear, source, Decoder(sensor, types_read(sensor)[0]))
        self._spinner.subscribe(message_type, sensor.topic, hear, _QOS, wakes=True)
        return source

    def _hear(self, source: Source, decoder: Decoder, data: bytes) -> None:
        source.received += 1
        try:
            sample = decoder.decode(data)[-1]
            message = deserialize_message(data, Imu) if source.kind == IMU else None
        except (FusionError, RuntimeError, ValueError):  # the last for a name that is not UTF-8
            source.unreadable += 1
            return
        assert isinstance(sample, Samples)
        if message is not None:
            self._answer(sample, message)
        else:
            self._take_field(sample)

    def _take_field(self, sample: Samples) -> None:
        field = sample.rows[0, VECTOR : VECTOR + 3]
        field -= [self._chosen[f"mag_bias_{axis}"] for axis in "xyz"]
        if np.isfinite(field).all():
            self._field = spatial.vector_at(field, 0)
        self._fusion.feed(sample)

    def _answer(self, sample: Samples, message: Imu) -> None:
        accel, estimates = spatial.vector_at(sample.rows[0], ACCEL), self._fusion.feed(sample)
        if self._chosen["stateless"]:
            attitude = attitude_of(accel, self._field)
        else:
            attitude = spatial.quaternion_at(estimates.quaternion[-1], 0) if estimates else None
        if attitude is None:
            return
        wxyz = spatial.multiply(self._chosen.world_from_enu, attitude)
        if self._chosen["remove_gravity_vector"]:
            self._remove_gravity(message, attitude)
        orientation = message.orientation
        orientation.w, orientation.x, orientation.y, orientation.z = wxyz
        message.orientation_covariance[:] = 0.0
        message.orientation_covariance[::4] = np.square(self._chosen["orientation_stddev"])
        self._publisher.publish(message)
        self._send_tf(int(sample.stamp_ns[0]), message.header.frame_id.lstrip("/"), wxyz)
        if self._angles:
            self._publish_angles("filtered", message, attitude)
            self._publish_angles("raw", message, attitude_of(accel, self._field))

    def _remove_gravity(self, message: Imu, attitude: Quaternion) -> None:
        gravity = spatial.unrotate(attitude, (0.0, 0.0, STANDARD_GRAVITY))
        x, y, z = np.divide(gravity, self._chosen.settings.imu.accel_scale).tolist()
        accel = message.linear_acceleration
        accel.x, accel.y, accel.z = accel.x - x, accel.y - y, accel.z - z

    def _send_tf(self, stamp_ns: int, imu_frame: str, wxyz: Quaternion) -> None:
        if self._tf is None:
            return
        parent, child = self._chosen["fixed_frame"].lstrip("/"), imu_frame
        if not child:
            text = f"{self._sources[IMU].topic} has no frame_id, so no transform is sent."
            self._troubles.report(
                "no frame", f"{text} Set publish_tf to false, or mend the driver."
            )
            return
        if self._chosen["reverse_tf"]:
            parent, child, wxyz = child, parent, spatial.conjugate(wxyz)
        self._tf.send(stamp_ns, [(parent, child, packing.Pose((0.0, 0.0, 0.0), wxyz))])

    def _publish_angles(self, name: str, imu: Imu, attitude: Quaternion | None) -> None:
        if attitude is not None:
            angles = Vector3Stamped(header=imu.header)
            rpy = euler_from_quaternion(spatial.multiply(self._chosen.world_from_enu, attitude))
            angles.vector.x, angles.vector.y, angles.vector.z = map(float, rpy)
            self._angles[name].publish(angles)

    def _diagnose(self) -> None:
        self._troubles.tell(self._fusion.take_notices())
        self._silence.check(self._sources)
        self._diagnostics.publish(self._fusion.health(), {"filter": "complementary"})
