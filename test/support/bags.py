"""Bags for tests. `rosbags` serializes and writes them, so they share no code with our readers."""

import dataclasses
import functools
import itertools

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.logs import WITH_ADDED, every_sensor, sensor

from fusion_ros.core import samples as s

IMU_TYPE, TF_TYPE = "sensor_msgs/msg/Imu", "tf2_msgs/msg/TFMessage"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
TOPICS = {
    s.IMU: "/imu/data_raw",
    s.MAG: "/imu/mag",
    s.FIX: "/gps/fix",
    s.VELOCITY: "/gps/vel",
    s.HEADING: "/gps/heading",
    s.WHEEL: "/wheel/odometry",
    s.EXTERNAL: "/external/odometry",
}
FRAMES = {s.IMU: "imu_link", s.MAG: "imu_link", s.FIX: "gps", s.VELOCITY: "gps", s.HEADING: "gps"}

_GPS_NUMBERS = """latitude longitude altitude track speed climb pitch roll dip time
    gdop pdop hdop vdop tdop err err_horz err_vert err_track err_speed err_climb err_time
    err_pitch err_roll err_dip"""
GPS_MSGS = {
    "GPSStatus": [
        *("std_msgs/Header header", "uint16 satellites_used", "int32[] satellite_used_prn"),
        "uint16 satellites_visible",
        *(f"int32[] satellite_visible_{name}" for name in ("prn", "z", "azimuth", "snr")),
        "int16 status",
        *(f"uint16 {name}_source" for name in ("motion", "orientation", "position")),
    ],
    "GPSFix": [
        *("std_msgs/Header header", "gps_msgs/GPSStatus status"),
        *(f"float64 {name}" for name in _GPS_NUMBERS.split()),
        *("float64[9] position_covariance", "uint8 position_covariance_type"),
    ],
}


@functools.cache
def typestore(ros1=False):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if ros1:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPE))
    for name, fields in GPS_MSGS.items():
        store.register(get_types_from_msg("\n".join(fields), f"gps_msgs/msg/{name}"))
    return store


def message(msgtype, ros1=False, **values):
    """A message of zeros but for `values`, whose names have `__` between nested fields."""
    store, fields = typestore(ros1), {}
    for name, (node, detail) in store.fielddefs[msgtype][1]:
        inner = {k[len(name) + 2 :]: v for k, v in values.items() if k.startswith(f"{name}__")}
        if name in values:
            given = values[name]
            is_numbers = node.name == "NAME" and not dataclasses.is_dataclass(given)
            if is_numbers:
                names = [field for field, _ in store.fielddefs[detail][1]]
                given = message(detail, ros1, **dict(zip(names, given, strict=True)))
            fields[name] = given
        elif node.name == "NAME":
            fields[name] = message(detail, ros1, **inner)
        elif node.name == "BASE":
            fields[name] = "" if detail[0] == "string" else 0
        else:
            of_numbers = detail[0][0].name == "BASE" and detail[0][1][0] == "int32"
            empty = np.zeros(0, np.int32) if of_numbers else []
            fields[name] = np.zeros(detail[1]) if node.name == "ARRAY" else empty
    return store.types[msgtype](**fields)


def serialized(msg, ros1=False):
    store = typestore(ros1)
    return bytes((store.serialize_ros1 if ros1 else store.serialize_cdr)(msg, msg.__msgtype__))


def _covariance(size, axes, stds):
    diagonal = np.zeros(size)
    diagonal[list(axes)] = np.nan_to_num(stds) ** 2
    return np.diag(diagonal).ravel()


def _fields(row):
    vector, std = row[s.VECTOR : s.VECTOR + 3], row[s.STD : s.STD + 3]
    xyzw = np.roll(row[s.QUATERNION : s.QUATERNION + 4], -1)
    kind = int(row[s.KIND])
    if kind == s.IMU:
        return IMU_TYPE, {"angular_velocity": vector, "linear_acceleration": std}
    if kind == s.MAG:
        return "sensor_msgs/msg/MagneticField", {"magnetic_field": vector}
    if kind == s.FIX:
        return "sensor_msgs/msg/NavSatFix", {
            **dict(zip(("latitude", "longitude", "altitude"), vector, strict=True)),
            "status__status": int(row[s.STATUS]),
            "position_covariance": _covariance(3, range(3), std),
            "position_covariance_type": 2,
        }
    if kind == s.VELOCITY:
        fields = {
            "twist__twist__linear": vector,
            "twist__covariance": _covariance(6, range(3), std),
        }
        return "geometry_msgs/msg/TwistWithCovarianceStamped", fields
    if kind == s.HEADING:
        covariance = _covariance(3, [2], row[s.YAW_STD])
        return IMU_TYPE, {"orientation": xyzw, "orientation_covariance": covariance}
    if kind == s.WHEEL:
        return ODOMETRY_TYPE, {
            "twist__twist__linear": (*vector[:2], 0.0),
            "twist__twist__angular__z": vector[2],
            "twist__covariance": _covariance(6, (0, 1, 5), std),
        }
    return ODOMETRY_TYPE, {
        "pose__pose__position": vector,
        "pose__pose__orientation": xyzw,
        "pose__covariance": _covariance(6, (0, 1, 2, 5), [*std, row[s.YAW_STD]]),
        "twist__twist__linear": row[s.TWIST : s.TWIST + 3],
    }


def topic(name, msgtype, stamp_ns, frame="", **columns):
    """The records of one topic. Each field has one value for all, or an array with one for each."""
    for index, stamp in enumerate(stamp_ns.tolist()):
        fields = {k: v[index] if isinstance(v, np.ndarray) else v for k, v in columns.items()}
        fields = {k: np.array(v) if isinstance(v, list) else v for k, v in fields.items()}
        msg = message(msgtype, header__frame_id=frame, header__stamp=divmod(stamp, 10**9), **fields)
        yield stamp, name, msgtype, serialized(msg)


def records(samples, arrival_ns=None, topics=TOPICS, frames=FRAMES, ros1=False):
    """(record time, topic, type, bytes) for each sample."""
    arrival_ns = samples.stamp_ns if arrival_ns is None else arrival_ns
    stamps = samples.stamp_ns.tolist()
    for stamp_ns, arrived_ns, row in zip(stamps, arrival_ns.tolist(), samples.rows, strict=True):
        kind, (msgtype, fields) = int(row[s.KIND]), _fields(row)
        if msgtype == ODOMETRY_TYPE:
            fields["child_frame_id"] = "base_link"
        header = {"header__stamp": divmod(stamp_ns, 10**9)}
        msg = message(msgtype, ros1, header__frame_id=frames.get(kind, "odom"), **header, **fields)
        yield arrived_ns, topics[kind], msgtype, serialized(msg, ros1)


def topic_of(name, source, frame="", oriented=False, **fields):
    """One of `logs.every_sensor`, or these samples of one, as the records of a topic.

    An IMU that is `oriented` has the true orientation too. `fields` override what the sensor says.
    """
    samples = sensor(source) if isinstance(source, str) else source
    rows = samples.rows
    vector, xyzw = rows[:, s.VECTOR : s.STD], np.roll(rows[:, s.QUATERNION : s.YAW_STD], -1, axis=1)
    pressure = "sensor_msgs/msg/FluidPressure", {"fluid_pressure": vector[:, 0]}
    pose = {"pose__position": vector, "pose__orientation": xyzw}
    further = {
        "orientation": (IMU_TYPE, {"orientation": xyzw}),
        "baro": pressure,
        "depth": pressure,
        "pose": ("geometry_msgs/msg/PoseStamped", pose),
        "twist": ("geometry_msgs/msg/TwistStamped", {"twist__linear": vector}),
    }
    own = next(it.type_name for it in WITH_ADDED.instances if it.kind == rows[0, s.KIND])
    if own not in further:
        rows[:, s.KIND] = s.kind_of(own)
        each = [_fields(row) for row in rows]
        further[own] = each[0][0], {k: np.array([it[k] for _, it in each]) for k in each[0][1]}
    msgtype, columns = further[own]
    if oriented:
        columns["orientation"] = np.roll(every_sensor()[1].at(samples.stamp_ns).quaternion, -1, 1)
    return topic(name, fields.pop("msgtype", msgtype), samples.stamp_ns, frame, **columns | fields)


def bag_of(path, *topics):
    return write_bag(path, sorted(itertools.chain(*topics), key=lambda record: record[0]))


def static_transforms(time_ns, links, ros1=False, topic="/tf_static"):
    """The record of a TFMessage of (parent, child, position, xyzw)."""
    transforms = [
        message(
            "geometry_msgs/msg/TransformStamped", ros1, header__frame_id=parent,
            child_frame_id=child, transform__translation=position, transform__rotation=xyzw,
        )
        for parent, child, position, xyzw in links
    ]  # fmt: skip
    return time_ns, topic, TF_TYPE, serialized(message(TF_TYPE, ros1, transforms=transforms), ros1)


def write_bag(path, entries, storage="mcap", compression=None):
    """`storage` is mcap, sqlite3 or ros1; `compression` a rosbag2 mode, or bz2 or lz4 for ROS 1."""
    ros1 = storage == "ros1"
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 2**15
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for time_ns, topic, msgtype, data in entries:
            if topic not in connections:
                digest = {"md5sum": "0" * 32} if ros1 else {"rihs01": "RIHS01_" + "0" * 64}
                known = msgtype in typestore(ros1).types
                how = {"typestore": typestore(ros1)} if known else {"msgdef": "?!", **digest}
                connections[topic] = writer.add_connection(topic, msgtype, **how)
            writer.write(connections[topic], time_ns, data)
    return path
