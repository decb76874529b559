"""Bags of every container, whole and damaged."""

import random
import shutil
import sqlite3
import struct
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from support import bags
from support.logs import assert_same, every_kind, read_all

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Samples, SensorFrame, StaticTransform
from fusion_ros.logs import TopicChoice, open_log

SAMPLES = every_kind()
ARRIVAL_NS = SAMPLES.stamp_ns + np.arange(len(SAMPLES))  # no two at once, so the order is plain
ALL = TopicChoice(wheel="/wheel/odometry", external="/external/odometry")
RECORDS = {ros1: list(bags.records(SAMPLES, ARRIVAL_NS, ros1=ros1)) for ros1 in (False, True)}
SUFFIXES = {"mcap": "mcap", "sqlite3": "db3"}


def write(folder, storage, compression=None, records=None):
    """The bag's one file."""
    records = RECORDS[storage == "ros1"] if records is None else records
    if storage == "ros1":
        return bags.write_bag(folder / "run.bag", records, storage, compression)
    bag = bags.write_bag(folder / "run", records, storage, compression)
    return next(bag.glob(f"*.{SUFFIXES[storage]}*"))


def imu_records(count, ros1=False):
    """Many IMU messages, made quickly; sample i has a stamp of i seconds."""
    _, topic, msgtype, data = next(r for r in RECORDS[ros1] if r[1] == bags.TOPICS[s.IMU])
    return [
        (i, topic, msgtype, data[:4] + struct.pack("<II", i, 0) + data[12:]) for i in range(count)
    ]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *[("mcap", mode) for mode in (None, "storage", "file", "message")],
        *[("sqlite3", mode) for mode in (None, "file", "message")],
        *[("ros1", codec) for codec in (None, "bz2", "lz4")],
    ],
)
def test_a_bag_gives_its_samples_as_a_file_or_a_folder_with_or_without_metadata(
    tmp_path, storage, compression
):
    file = write(tmp_path, storage, compression)
    for path in (file, file.parent, file.parent):
        samples, others, warnings = read_all(path, ALL)
        assert_same(samples, SAMPLES)
        assert SensorFrame(s.IMU, "imu_link") in others
        assert not warnings
        if path.is_dir():
            (path / "metadata.yaml").unlink(missing_ok=True)


@pytest.mark.parametrize(
    "options",
    [
        *({name: False} for name in ("use_chunking", "use_statistics", "repeat_channels")),
        *({"repeat_schemas": False}, {"repeat_schemas": False, "repeat_channels": False}),
        *({"chunk_size": 3000}, {"lz4": True}, {"ros1": True}, {"short_types": True}),
    ],
    ids=str,
)
def test_files_from_the_mcap_library(tmp_path, options):
    mcap = pytest.importorskip("mcap.writer")
    ros1, is_short = "ros1" in options, options.keys() & {"ros1", "short_types"}
    options = {"compression": mcap.CompressionType.LZ4} if "lz4" in options else options
    with (tmp_path / "run.mcap").open("wb") as file:
        writer, channels = mcap.Writer(file, **{} if is_short else options), {}
        writer.start("ros1" if ros1 else "ros2")
        for time_ns, topic, msgtype, data in RECORDS[ros1]:
            if topic not in channels:
                name = msgtype.replace("/msg/", "/") if is_short else msgtype
                schema = writer.register_schema(name, "ros1msg" if ros1 else "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "ros1" if ros1 else "cdr", schema)
            writer.add_message(channels[topic], time_ns, data, time_ns)
        writer.finish()
    samples, _, warnings = read_all(tmp_path / "run.mcap", ALL)
    assert_same(samples, SAMPLES)
    assert not warnings


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_messages_come_by_record_time_however_they_were_written(tmp_path, storage):
    records = imu_records(10_000, storage == "ros1")
    file = write(tmp_path, storage, records=records[::2] + records[1::2])
    with open_log(file) as log:
        arrivals = [arrival for _, arrival in log.timed() if arrival is not None]
    np.testing.assert_array_equal(np.concatenate(arrivals), np.arange(10_000))


def test_a_split_bag_is_one_stream_and_a_missing_part_is_named(tmp_path):
    names, step = [f"run_{n}.mcap" for n in range(12)], len(SAMPLES) // 12 + 1
    (tmp_path / "bag").mkdir()
    for n, name in enumerate(names):
        part = write(tmp_path / name, "mcap", records=RECORDS[False][n * step : (n + 1) * step])
        part.rename(tmp_path / "bag" / name)
    assert_same(read_all(tmp_path / "bag", ALL)[0], SAMPLES)

    listing = "".join(f"\n    - {name}" for name in names)
    (tmp_path / "bag/metadata.yaml").write_text(f"info:\n  relative_file_paths:{listing}\n")
    (tmp_path / "bag/run_11.mcap").rename(tmp_path / "bag/estimates.mcap")
    (tmp_path / "bag/run_10.mcap").write_bytes(b"")
    samples, _, warnings = read_all(tmp_path / "bag", ALL)
    assert_same(samples, SAMPLES[: 10 * step])
    assert [text.split()[0] for text in warnings] == ["run_10.mcap", "run_11.mcap"]

    (tmp_path / "bag/metadata.yaml").unlink()
    with pytest.raises(FusionError, match="several bags"):
        read_all(tmp_path / "bag")


def ros1_parts(folder, **start_s):
    """Files of a second each."""
    records = imu_records(100, ros1=True)
    for name, start in start_s.items():
        part = [(round(start * 1e9) + at * 10**7, *rest) for at, *rest in records]
        bags.write_bag(folder / f"{name}.bag", part, "ros1")
    return folder


def test_the_parts_of_a_split_ros1_bag_each_bear_their_own_date(tmp_path):
    starts = {f"walk_2024-05-01-10-00-{n:02}_{n}": n for n in range(12)}
    samples, _, warnings = read_all(ros1_parts(tmp_path, **starts))
    assert len(samples) == 1200 and not warnings
    with pytest.raises(FusionError, match="several bags"):
        read_all(ros1_parts(tmp_path, **{"walk_2024-05-02-09-00-00_0": 9000}))


@pytest.mark.parametrize(
    ("starts", "cause"),
    [
        ({"run_1": 0, "run_2": 61}, "run_2.bag starts 60.0 s after run_1.bag ends"),
        ({"run_0": 0, "run_1": 0}, "run_1.bag starts 1.0 s before run_0.bag ends"),
    ],
)
def test_separate_runs_in_one_folder_are_refused(tmp_path, starts, cause):
    with pytest.raises(FusionError, match=f"separate runs: {cause}. Name one"):
        read_all(ros1_parts(tmp_path, **starts))


def test_a_gap_between_parts_that_count_from_0_is_named(tmp_path):
    samples, _, (warning,) = read_all(ros1_parts(tmp_path, run_0=0, run_1=1, run_3=6))
    assert len(samples) == 300 and warning.startswith("run_3.bag starts 4.0 s after run_1.bag")


@pytest.mark.parametrize("zeros", [0, 50_000], ids=["cut", "cut, then zeros"])
@pytest.mark.parametrize(
    ("storage", "compression"),
    [("mcap", None), ("mcap", "storage"), ("mcap", "file"), ("sqlite3", None), ("ros1", "lz4")],
)
def test_a_bag_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path, storage, compression, zeros):
    # Enough rows for SQLite to move the pointers to its first pages beyond the cut.
    file = write(tmp_path, storage, compression, imu_records(8000, storage == "ros1"))
    file.write_bytes(file.read_bytes()[: int(0.55 * file.stat().st_size)] + bytes(zeros))
    samples, _, warnings = read_all(file.parent)
    assert 3000 < len(samples) < 6000
    np.testing.assert_array_equal(samples.stamp_ns, np.arange(len(samples)) * 10**9)
    assert (samples.rows[:, : s.LEVER] == samples.rows[0, : s.LEVER])[:, s.GYRO :].all()
    assert len(warnings) == 1 and "cut short" in warnings[0]


def test_a_ros1_bag_whose_recorder_died_in_its_first_chunk(tmp_path):
    data = bytearray(write(tmp_path, "ros1", records=imu_records(50, True)).read_bytes())
    index_at = data.index(b"index_pos=") + 10
    data[index_at : index_at + 8] = bytes(8)
    size_at = data.index(b"size=") + 5  # the recorder fills both lengths in when the chunk ends
    (size,) = struct.unpack_from("<I", data, size_at)
    length_at = data.index(struct.pack("<I", size), size_at + 4)
    data[size_at : size_at + 4] = data[length_at : length_at + 4] = bytes(4)
    (tmp_path / "run.bag.active").write_bytes(data[: length_at + size])
    samples, _, warnings = read_all(tmp_path / "run.bag.active")
    assert len(samples) == 49
    assert "cut short" in warnings[0]


def test_rows_that_a_crash_left_in_the_write_ahead_log_are_read_from_a_copy(tmp_path):
    file, crashed = write(tmp_path, "sqlite3", records=imu_records(10)), tmp_path / "crashed"
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 10, topic_id, 10, data FROM messages")
        database.commit()
        shutil.copytree(file.parent, crashed)
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert len(read_all(crashed)[0]) == 20
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


def test_a_long_message_is_followed_through_a_damaged_database(tmp_path):
    links = [("base_link", f"link_{n}", (n, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)) for n in range(200)]
    file = write(tmp_path, "sqlite3", records=[bags.static_transforms(0, links), *imu_records(500)])
    file.write_bytes(file.read_bytes()[:-20_000])
    assert [t.position[0] for t in read_all(file)[1][:200]] == list(range(200))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_unknown_types_are_passed_by_and_garbled_messages_counted(tmp_path, storage):
    records = imu_records(5, storage == "ros1")
    records += [
        (9, "/camera", "vendor/msg/Picture", b"\xff" * 9000),
        (9, *records[0][1:3], b"\0\1"),
    ]
    samples, _, warnings = read_all(write(tmp_path, storage, records=records))
    assert len(samples) == 5
    assert len(warnings) == 1 and warnings[0].startswith("/imu/data_raw: 1 messages")


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_tf_static_comes_first_and_not_from_another_robot(tmp_path, storage):
    ros1, upside_down = storage == "ros1", (1.0, 0.0, 0.0, 0.0)
    records = [
        *imu_records(5, ros1),
        bags.static_transforms(8, [("base_link", "imu_link", (0, 0, 1), upside_down)], ros1),
        bags.static_transforms(
            9, [("a", "imu_link", (0, 0, 0), upside_down)], ros1, "/b/tf_static"
        ),
    ]
    assert read_all(write(tmp_path, storage, records=records))[1] == [
        StaticTransform("base_link", "imu_link", (0, 0, 1), (0, 1, 0, 0)),
        SensorFrame(s.IMU, "imu_link"),
    ]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *[("mcap", mode) for mode in (None, "storage", "file")],
        *[("sqlite3", mode) for mode in (None, "message")],
        *[("ros1", codec) for codec in (None, "bz2", "lz4")],
    ],
)
def test_garbled_files_give_samples_or_our_error(tmp_path, storage, compression):
    file = write(tmp_path, storage, compression, RECORDS[storage == "ros1"][:40])
    clean, rng, outcomes = file.read_bytes(), random.Random(1), set()
    busy = [at for at in range(len(clean)) if clean[at] not in b"\0 "]
    for _ in range(40 if compression else 120):
        data = bytearray(clean)
        for at in rng.choices(busy, k=rng.choice([0, 1, 10, 300])):
            data[at : at + 2] = rng.choice([rng.randbytes(2), b"\xff\xff", b"\0\0"])
        file.write_bytes(data[: rng.choice([len(data), rng.randrange(len(data))])])
        try:
            with open_log(file) as log:
                outcomes.add(any(isinstance(item, Samples) for item in list(log)))
        except FusionError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_memory_does_not_grow_with_the_bag(tmp_path):
    peaks = []
    for count in (15_000, 45_000):
        file = write(tmp_path / str(count), "mcap", records=imu_records(count))
        tracemalloc.start()
        with open_log(file) as log:
            assert sum(len(item) for item in log if isinstance(item, Samples)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    "name",
    ["ros1_jackal_imu/test2.bag", "ros2_auv_gpsd_seatrac_mcap", "ros2_rover_milli_g_db3"],
)
def test_real_bags_read_as_rosbags_reads_them(data, name):
    with open_log(data / "bags" / name) as log:
        topic = log.topics[s.IMU]
    found = read_all(data / "bags" / name, TopicChoice(gnss="none"))[0]
    with AnyReader([data / "bags" / name], default_typestore=bags.typestore()) as reader:
        connections = [c for c in reader.connections if c.topic == topic]
        messages = [
            reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages(connections)
        ]
    stamps = [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in messages]
    gyro = [(v.x, v.y, v.z) for v in (m.angular_velocity for m in messages)]
    accel = [(v.x, v.y, v.z) for v in (m.linear_acceleration for m in messages)]
    assert_same(found, Samples.imu(stamps, gyro, accel))
