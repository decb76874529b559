"""One drive, written as other programs would write it. Each must give the drive's own samples.

The headers are as the programs' manuals, or their users' scripts, give them.
"""

import argparse
import datetime
import json
import math
import random
import shlex
from itertools import pairwise

import numpy as np
import pytest
from support import cli
from support.logs import read_all

from fusion_ros.commands import options
from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import read_settings_file

G, COUNT = 9.80665, 300
EPOCH_NS = 1_750_000_000 * 10**9
NS = 5 * 10**9 + 10**7 * np.arange(COUNT)  # 100 Hz, from 5 s after the boot
T = NS / 1e9
GYRO = np.column_stack([0.1 * np.sin(T), 0.02 * T, -0.3 * np.cos(T)])
ACCEL = np.column_stack([0.2 * T, 0.1 - 0.05 * T, G + 0.01 * T])  # exact when it is interpolated
FIELD = 1e-6 * np.column_stack([20 * np.sin(T), 20 * np.cos(T), T - 40])
LLA = np.column_stack([-33.85 + 1e-5 * T, 151.2 + 2e-5 * T, 50.5 + T]).round(7)
SPEED = 0.5 + 0.1 * T
FIXES = slice(None, None, 20)
FRD = np.array([1, -1, -1])


def table(header, *columns, delimiter=","):
    """A column is an array of one or more, or a text for all the rows."""
    count = next(len(it) for it in columns if not isinstance(it, str))
    blocks = [[it] * count if isinstance(it, str) else it for it in columns]
    rows = zip(*(np.reshape(it, (count, -1)).tolist() for it in blocks), strict=True)
    lines = [delimiter.join(str(x) for block in row for x in block) for row in rows]
    return "\n".join([header.replace(",", delimiter), *lines, ""]).lstrip("\n")


def xyz(pattern, axes="xyz"):
    return ",".join(pattern.replace("@", axis) for axis in axes)


def sparse(values, rows=FIXES):
    cells = np.full(np.shape(values), "", object)
    cells[rows] = values[rows]
    return cells


def dates(form, stamp_ns=EPOCH_NS + NS, hours=0):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    return [form.format(datetime.datetime.fromtimestamp(it / 1e9, zone)) for it in stamp_ns]


def log_of(folder, files):
    """A text is a log of one file."""
    for name, text in ({"run 7.csv": files} if isinstance(files, str) else files).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "run 7.csv" if isinstance(files, str) else folder


def read(folder, files, **values):
    settings = load_settings({key.replace("__", "."): it for key, it in values.items()})
    with open_log(log_of(folder, files), settings=settings) as log:
        samples = s.Samples.concatenate(list(log))
    return {it.name: samples[samples.rows[:, s.KIND] == it.kind] for it in log.sensors}, log


def assert_drive(found, names, start_ns=0):
    assert sorted(found) == sorted(names.split())
    expected = {
        "imu": (np.hstack([GYRO, ACCEL]), slice(None)),
        "mag": (FIELD, slice(None)),
        "gnss": (LLA, FIXES),
        "wheel": (SPEED[:, None], slice(None)),
        "baro": (95_000.0 + T[:, None], slice(None)),
        "velocity": (np.tile([1.5, -2.5, 0.25], (COUNT, 1)), FIXES),
    }
    for name, samples in found.items():
        values, rows = expected[name]
        np.testing.assert_allclose(samples.stamp_ns - start_ns, NS[rows], rtol=0, atol=300)
        own = samples.rows[:, s.VECTOR : s.VECTOR + values.shape[1]]
        np.testing.assert_allclose(own, values[rows], rtol=1e-9, err_msg=name)


OWN = "gx,gy,gz,ax,ay,az"
IMU = table(f"t,{OWN}", T, GYRO, ACCEL)
GPS = table("time,latitude,longitude,altitude", T[FIXES], LLA[FIXES])
ZEROS = np.zeros((COUNT, 9))
SEC_NANOSEC = np.column_stack(divmod(EPOCH_NS + NS, 10**9))
IMU_FIELDS = ",".join([
    xyz("orientation.@", "xyzw"), xyz("orientation_covariance@", "012345678"),
    xyz("angular_velocity.@"), xyz("angular_velocity_covariance@", "012345678"),
    xyz("linear_acceleration.@"), xyz("linear_acceleration_covariance@", "012345678"),
])  # fmt: skip
IMU_VALUES = (ZEROS[:, :4], ZEROS, GYRO, ZEROS, ACCEL, ZEROS)
LATER = np.r_[T[0] - 0.004, T + 0.006]  # the accelerometer's own stamps
ACCEL_THEN = np.column_stack([0.2 * LATER, 0.1 - 0.05 * LATER, G + 0.01 * LATER])
HELD = np.repeat(LLA[FIXES], 20, axis=0)
UP = np.tile([0.0, 0.0, G], (COUNT, 1))


def sensor_logger(values):
    return table("time,seconds_elapsed,z,y,x", EPOCH_NS + NS, T - 5, values[:, ::-1])


# The files, the sensors that they hold, and where their clock starts.
EXPORTS = {
    "plain words": (
        {
            "imu.csv": table(f"timestamp,{xyz('accel_@')},{xyz('gyro_@')}", T, ACCEL, GYRO),
            "gps.csv": GPS,
            "odom.csv": table("time,v,omega", T, SPEED, GYRO[:, 2]),
            "magnetometer.csv": table(f"t,{xyz('@ [uT]')}", T, FIELD * 1e6),
        },
        "imu gnss wheel mag", 0,
    ),
    "all in one file": (
        table(
            f"t,{OWN},mx,my,mz,lat,lon,alt,speed,pressure",
            T, GYRO, ACCEL, FIELD, sparse(LLA), SPEED, 95_000 + T,
        ),
        "imu mag gnss wheel baro", 0,
    ),
    "units in the names": (
        table(
            f"time_ms,{xyz('imu_gyro_@_dps')},{xyz('acc_@_mg')},gps_lat,gps_lon,gps_alt,"
            "wheel_speed_kmh", NS // 10**6, np.degrees(GYRO), ACCEL / G * 1e3, HELD, SPEED * 3.6,
        ),
        "imu gnss wheel", 0,
    ),
    "units in a second line": (
        table(f"t,{OWN}\nus,deg/s,deg/s,deg/s,g,g,g", NS // 1000, np.degrees(GYRO), ACCEL / G),
        "imu", 0,
    ),
    "EuRoC": (
        {"data.csv": table(
            f"#timestamp [ns],{xyz('w_RS_S_@ [rad s^-1]')},{xyz('a_RS_S_@ [m s^-2]')}",
            EPOCH_NS + NS, GYRO, ACCEL,
        )},
        "imu", EPOCH_NS,
    ),
    "rostopic echo -p": (
        {"imu.csv": table(
            "%time,field.header.seq,field.header.stamp,field.header.frame_id,field."
            + IMU_FIELDS.replace(",", ",field."),
            EPOCH_NS + NS + 12345678, "7", EPOCH_NS + NS, "imu_link", *IMU_VALUES,
        )},
        "imu", EPOCH_NS,
    ),
    "ros2 topic echo --csv": (
        {
            "imu.csv": table("", SEC_NANOSEC, "imu_link", *IMU_VALUES),
            "fix.csv": table("", SEC_NANOSEC[FIXES], "gps", "0,1", LLA[FIXES], ZEROS[FIXES], "0"),
        },
        "imu gnss", EPOCH_NS,
    ),
    "PlotJuggler": (
        table(
            f"__time,{xyz('/imu/data/angular_velocity/@')},/imu/data/header/stamp,"
            f"{xyz('/imu/data/linear_acceleration/@')},/fix/altitude,/fix/header/stamp/nanosec,"
            "/fix/header/stamp/sec,/fix/latitude,/fix/longitude,/odom/twist/twist/linear/x,"
            "/odometry/filtered/twist/twist/linear/x",
            T, GYRO, T, ACCEL, sparse(LLA[:, 2]), sparse(NS % 10**9), sparse(NS // 10**9),
            sparse(LLA[:, :2]), SPEED, "9.0",
        ),
        "imu gnss wheel", 0,
    ),
    "x-io": (
        table(
            f"Time (s),{xyz('Gyroscope @ (deg/s)', 'XYZ')},{xyz('Accelerometer @ (g)', 'XYZ')},"
            f"{xyz('Magnetometer @ (uT)', 'XYZ')},Barometer (hPa)",
            T, np.degrees(GYRO), ACCEL / G, FIELD * 1e6, 950 + T / 100,
        ),
        "imu mag baro", 0,
    ),
    "Xsens MT Manager": (
        {"MT_0368-000.txt": "// Start Time: Unknown\n// Update Rate: 100.0Hz\n" + table(
            f"PacketCounter,SampleTimeFine,Year,{xyz('Acc_@', 'XYZ')},{xyz('FreeAcc_@', 'XYZ')},"
            f"{xyz('Gyr_@', 'XYZ')},{xyz('Mag_@', 'XYZ')}",
            np.arange(COUNT), NS // 10**5, "", ACCEL, ACCEL - UP, GYRO, FIELD / 45e-6,
            delimiter="\t",
        )},
        "imu mag", 0,
    ),
    "WitMotion": (
        table(
            f"time,DeviceName,{xyz('Acc@(g)', 'XYZ')},{xyz('As@(°/s)', 'XYZ')},AngleX(°),"
            f"{xyz('H@(uT)', 'XYZ')}", dates("{:%Y-%m-%dT%H:%M:%S.%f}"), "WT901(00:0C)", ACCEL / G,
            np.degrees(GYRO), "0.4", FIELD * 1e6, delimiter="\t",
        ),
        "imu mag", EPOCH_NS,
    ),
    "phyphox": (
        {
            "Gyroscope.csv": table(xyz('"Gyroscope @ (rad/s)"') + ',"Time (s)"', GYRO, T),
            "Accelerometer.csv": table(f"Time (s),{xyz('@ (m/s^2)', 'XYZ')}", LATER, ACCEL_THEN),
            "Linear Accelerometer.csv": table(f"Time (s),{xyz('@ (m/s^2)')}", T, ACCEL - UP),
            "Magnetometer.csv": table(f"Time (s),{xyz('Magnetic field @ (µT)')}", T, FIELD * 1e6),
            "Location.csv": table(
                "Time (s),Latitude (°),Longitude (°),Height (m),Velocity (m/s),Direction (°),"
                "Horizontal Accuracy (m),Vertical Accuracy (°)", T[FIXES], LLA[FIXES], "1,NaN,3,4",
            ),
        },
        "imu mag gnss", 0,
    ),
    "Sensor Logger on Android": (
        {
            "Gyroscope.csv": sensor_logger(GYRO),
            "Accelerometer.csv": sensor_logger(ACCEL - UP),
            "TotalAcceleration.csv": sensor_logger(ACCEL),
            "Magnetometer.csv": sensor_logger(FIELD * 1e6),
            "MagnetometerUncalibrated.csv": sensor_logger(FIELD * 1e6 + 80),
            "Annotation.csv": "",
        },
        "imu mag", EPOCH_NS,
    ),
    "Sensor Logger on iOS": (
        {
            "Gyroscope.csv": sensor_logger(GYRO),
            "Accelerometer.csv": sensor_logger(UP - ACCEL),
            "Gravity.csv": sensor_logger(-UP),
            "Metadata.csv": "version,device name,platform,standardisation\n3,iPhone,ios,false\n",
        },
        "imu", EPOCH_NS,
    ),
    "SensorLog": (
        table(
            "loggingTime(txt),locationTimestamp_since1970(s),locationLatitude(WGS84),"
            "locationLongitude(WGS84),locationAltitude(m),locationSpeed(m/s),"
            f"{xyz('accelerometerAcceleration@(G)', 'XYZ')},{xyz('gyroRotation@(rad/s)', 'XYZ')},"
            f"{xyz('motionUserAcceleration@(G)', 'XYZ')}",
            dates("{:%Y-%m-%d %H:%M:%S.%f %z}", hours=2), "1750000000", HELD, "1.2", -ACCEL / G,
            GYRO, UP - ACCEL,
        ),
        "imu gnss", EPOCH_NS,
    ),
    "PX4's ulog2csv": (
        {
            "log_3_sensor_combined_0.csv": table(
                f"timestamp,{xyz('gyro_rad[@]', '012')},gyro_integral_dt,"
                f"{xyz('accelerometer_m_s2[@]', '012')}", NS // 1000, GYRO * FRD, "4", ACCEL * FRD,
            ),
            "log_3_vehicle_magnetometer_0.csv": table(
                f"timestamp,{xyz('magnetometer_ga[@]', '012')}", NS // 1000, FIELD * FRD * 1e4
            ),
            "log_3_vehicle_gps_position_0.csv": table(
                "timestamp,time_utc_usec,lat,lon,alt,alt_ellipsoid,eph,vel_m_s,vel_n_m_s,vel_e_m_s,"
                "vel_d_m_s,fix_type", NS[FIXES] // 1000, "0",
                np.rint(LLA[FIXES] * (1e7, 1e7, 1e3)).astype(int), "28000,0.8,3,-2.5,1.5,-0.25,3",
            ),
        },
        "imu mag gnss velocity", 0,
    ),
    "ArduPilot": (
        table(
            f"TimeUS,I,{xyz('Gyr@', 'XYZ')},{xyz('Acc@', 'XYZ')},EG,EA,T,GH",
            NS // 1000, "0", GYRO * FRD, ACCEL * FRD, "0,0", (40 + T / 10).round(1), "1",
        ),
        "imu", 0,
    ),
    "u-center": (
        {
            "imu.csv": table(f"t,{OWN}", EPOCH_NS + NS, GYRO, ACCEL),
            "ublox.csv": table(
                "Index,UTC,Lat,Lon,Alt (MSL),Alt (HAE)", "1",
                dates("{:%H:%M:%S.%f %m/%d/%Y}")[FIXES], LLA[FIXES, :2], "28.0", LLA[FIXES, 2],
            ),
        },
        "imu gnss", EPOCH_NS,
    ),
    "gyro and accelerometer in turns": (
        table(f"t,{OWN}", *map(np.array, zip(*sorted(
            [(t, [*it, "", "", ""]) for t, it in zip(T, GYRO.tolist(), strict=True)]
            + [(t, ["", "", "", *it]) for t, it in zip(LATER, ACCEL_THEN.tolist(), strict=True)]
        ), strict=True))),
        "imu", 0,
    ),
}  # fmt: skip


@pytest.mark.parametrize("program", EXPORTS)
def test_an_export_gives_the_drive_and_no_warning(tmp_path, program):
    files, names, start_ns = EXPORTS[program]
    found, log = read(tmp_path, files)
    assert_drive(found, names, start_ns)
    assert log.warnings == []


@pytest.mark.parametrize("program", ["x-io", "phyphox", "PlotJuggler"])
def test_an_export_reads_the_same_from_a_german_spreadsheet(tmp_path, program):
    files, names, start_ns = EXPORTS[program]
    log_of(tmp_path, files)
    for path in tmp_path.iterdir():
        text = path.read_text("utf-8").replace(",", ";").replace(".", ",")
        path.write_bytes(("Fahrt am Montag;;\n" + text).replace("\n", "\r\n").encode("cp1252"))
    assert_drive(read(tmp_path, {})[0], names, start_ns)


STAMPS = {
    **{
        f"{name} since {'the epoch' if start else 'boot'}": ((start + NS) // size, start, name)
        for name, size in (("ms", 10**6), ("µs", 10**3), ("ns", 1))
        for start in (0, EPOCH_NS)
    },
    "ns since boot that look like ms since the epoch": (1750 * 10**9 + NS, 1750 * 10**9, "in ns"),
    "ms with a point": (NS / 1e6, 0, "in ms"),
    "ISO in UTC": (dates("{:%Y-%m-%dT%H:%M:%S.%f}Z"), EPOCH_NS, "are dates."),
    "ISO in Newfoundland": (dates("{:%Y-%m-%dT%H:%M:%S.%f%z}", hours=-3.5), EPOCH_NS, "are dates."),
    "no zone": (dates("{:%Y/%m/%d %H:%M:%S.%f}"), EPOCH_NS, "taken as UTC"),
    "through midnight": (dates("{:%H:%M:%S.%f}", NS - 6 * 10**9), 86_394 * 10**9, "times of day"),
}


@pytest.mark.parametrize("how", STAMPS)
def test_the_unit_of_the_stamps_is_found_and_said(tmp_path, how):
    stamps, start_ns, said = STAMPS[how]
    stamps = np.array(stamps)
    files = {"imu.csv": table(f"t,{OWN}", stamps, GYRO, ACCEL)}
    files["gnss.csv"] = table("t,lat,lon,alt", stamps[FIXES], LLA[FIXES])
    found, log = read(tmp_path, files)
    assert_drive(found, "imu gnss", start_ns)
    assert [said in text for text in log.notes] == [True, True] and not log.warnings


def test_hours_minutes_and_seconds_in_one_number_are_not_taken_for_seconds(tmp_path):
    found, _ = read(
        tmp_path, table("time,lat,lon", ["123558.00", "123559.00", "123600.00"], "47,8")
    )
    assert (found["gnss"].stamp_ns // 10**9).tolist() == [45_358, 45_359, 45_360]


def test_each_file_has_a_unit_of_its_own(tmp_path):
    found, _ = read(tmp_path, {"imu.csv": IMU, "wheel.csv": table("t,speed", NS // 10**6, SPEED)})
    assert_drive(found, "imu wheel")


def test_slow_fixes_in_whole_seconds_stay_in_seconds(tmp_path):
    seconds = np.arange(0, 300, 10)
    files = {"imu.csv": table(f"t,{OWN}", np.arange(3000) / 10, "0,0,0,0,0,9.8")}
    found, log = read(tmp_path, files | {"gnss.csv": table("t,lat,lon", seconds, "47,8")})
    assert found["gnss"].stamp_ns.tolist() == (seconds * 10**9).tolist() and not log.notes


def test_stamps_that_may_be_in_two_units_are_refused_until_the_setting_says(tmp_path):
    files = {"imu.csv": table(f"t,{OWN}", np.arange(COUNT), GYRO, ACCEL)}
    with pytest.raises(FusionError, match=r"1 Hz in s or 1000 Hz in ms\. Set `csv\.time_unit`"):
        read(tmp_path, files)
    assert read(tmp_path, files, csv__time_unit="ms")[0]["imu"].stamp_ns[-1] == 299 * 10**6
    found, _ = read(tmp_path, files, csv__columns__t="t * 0.01")
    assert_drive(found, "imu", -NS[0])


def test_a_long_file_with_its_newest_row_first_is_read_from_the_end(tmp_path):
    counts = np.arange(9000)
    found, log = read(tmp_path, table("time_ms,speed", counts[::-1] * 20, counts[::-1]))
    assert found["wheel"].rows[:, s.VECTOR].tolist() == counts.tolist()
    assert found["wheel"].stamp_ns.tolist() == (counts * 20 * 10**6).tolist()
    assert any("newest row first" in text for text in log.notes)


def minutes(degrees):
    return np.trunc(np.abs(degrees)) * 100 + np.abs(degrees) % 1 * 60


@pytest.mark.parametrize(
    ("header", "columns", "said"),
    [
        ("lat,lon,alt", (minutes(LLA[:, :2]) * (-1, 1), LLA[:, 2]), "ddmm.mmmm"),
        ("lat,a,lon,b,alt", (minutes(LLA[:, 0]), "S", minutes(LLA[:, 1]), "E", LLA[:, 2]), "ddmm"),
        ("lat,lon,alt", (np.rint(LLA[:, :2] * 1e7).astype(int), LLA[:, 2]), "× 10⁷"),
        ("lat (rad),lon (rad),alt (ft)", (np.radians(LLA[:, :2]), LLA[:, 2] / 0.3048), "in rad"),
    ],
)
def test_other_forms_of_a_latitude_are_converted_and_said(tmp_path, header, columns, said):
    columns = [it if isinstance(it, str) else it[FIXES] for it in columns]
    found, log = read(tmp_path, table(f"t,{header}", T[FIXES], *columns))
    assert_drive(found, "gnss")
    assert said in log.notes[0] and not log.warnings


def test_what_a_receivers_whole_numbers_leave_open_is_not_guessed(tmp_path):
    found, log = read(tmp_path, "t,lat,lon,height\n0,0,0,0\n1,523456789,45678901,4500\n")
    np.testing.assert_array_equal(
        found["gnss"].rows[1, s.VECTOR : s.STD], [52.3456789, 4.5678901, math.nan]
    )
    assert "'height' is not used, since it may be in m or in mm" in log.warnings[0]
    with pytest.raises(FusionError, match=r"line 2: .* × 10⁷ or × 10⁶.*csv\.columns\.lat"):
        read(tmp_path, "t,lat,lon\n0,52345678,4567890\n")
    assert "swapped" in read(tmp_path, "t,lat,lon\n0,-122.1,37.4\n")[1].warnings[0]


def test_a_receivers_own_word_for_no_fix_counts(tmp_path):
    for header, none, good in (("fix_type", "1", "3"), ("quality", "0", "1"), ("status", "V", "A")):
        found, _ = read(tmp_path, f"t,lat,lon,{header}\n0,47,8,{none}\n1,47,8,{good}\n")
        assert found["gnss"].rows[:, s.STATUS].tolist() == [-1, 0]


def test_a_column_that_only_seems_to_be_ours_is_named_and_not_used(tmp_path):
    text = "t,lat,lon,ele,Elevation,accuracy,quality\n0,47,8,1,2,high,0.8\n"
    found, log = read(tmp_path, {"gnss.csv": text})
    row = found["gnss"].rows[0]
    assert np.isnan(row[[s.VECTOR + 2, s.STD]]).all() and row[s.STATUS] == 0
    assert "not used: 'ele', 'Elevation', 'accuracy'" in log.warnings[0]


def test_a_receivers_speed_is_not_taken_for_the_wheels(tmp_path):
    text = table(f"t,{OWN},lat,lon,alt,speed", T, GYRO, ACCEL, HELD, SPEED)
    found, log = read(tmp_path, text)
    assert_drive(found, "imu gnss")
    assert any("`csv.files.wheel`" in text for text in log.notes)
    assert_drive(read(tmp_path, text, csv__files__wheel="run 7.csv")[0], "imu gnss wheel")
    with open_log(tmp_path / "run 7.csv", {"wheel": "run 7.csv"}) as log:
        assert [*log.topics.values()] == ["run 7.csv", "run 7.csv (gnss)", "run 7.csv (wheel)"]


def test_an_imu_csv_in_our_own_names_is_only_an_imu_until_the_setting_says_more(tmp_path):
    files = {"imu.csv": table(f"t,{OWN},mx,my,mz", T, GYRO, ACCEL, FIELD)}
    found, log = read(tmp_path, files)
    assert [*found] == ["imu"] and "set `csv.files.mag` to imu.csv" in log.warnings[0]
    assert_drive(read(tmp_path, files, csv__files={"mag": "imu.csv"})[0], "imu mag")


ODD = table(
    "Zeit,Dreh 1,Dreh 2,Dreh 3,ax (LSB),ay,az", T, np.degrees(GYRO) * FRD, ACCEL * (500, 1, 1)
)
MAPPING = {"t": "Zeit", "gx": "Dreh 1 (deg/s)", "gy": "-Dreh 2 (deg/s)", "gz": "-dreh 3 [°/s]"}


def test_an_unknown_header_is_shown_with_the_mapping_to_add(tmp_path):
    shown = r"lacks t, gx, gy, gz\. It has 'Zeit', 'Dreh 1', .*--set \"csv\.columns\.t="
    with pytest.raises(FusionError, match=shown):
        read(tmp_path, ODD)
    with pytest.raises(FusionError, match=r"the unit of 'ax \(LSB\)' is not known.* \* 0\.01"):
        read(tmp_path, ODD, csv__columns=MAPPING)
    found, log = read(tmp_path, ODD, csv__columns=MAPPING | {"ax": "ax * 0.002", "lat": "Breite"})
    assert_drive(found, "imu")
    assert [text.split()[0] for text in log.warnings] == ["`csv.columns.lat`"]


def test_a_file_with_no_header_is_mapped_by_the_numbers_of_its_columns(tmp_path):
    numbers = {name: at for at, name in enumerate(["t", *OWN.split(",")], 1)}
    assert_drive(read(tmp_path, IMU.partition("\n")[2], csv__columns=numbers)[0], "imu")


def test_a_mapping_is_the_same_in_yaml_and_on_the_command_line_and_all_commands_tell(tmp_path):
    log, config = log_of(tmp_path, ODD), tmp_path / "robot.yaml"
    lines = "".join(f"        {key}: {value}\n" for key, value in MAPPING.items())
    config.write_text(f"/**:\n  ros__parameters:\n    csv:\n      columns:\n{lines}", "utf-8")
    stored = load_settings(read_settings_file(config, "eskf_node"))
    assert stored == load_settings({"csv.columns": [f"{k}={v}" for k, v in MAPPING.items()]})
    flags = ("--config", config, "--set", "csv.columns.ax=ax (LSB) * 0.002")
    said = cli.succeeds("inspect", log, *flags, "--write-config", tmp_path / "all.yaml").out
    assert "note: run 7.csv: converted gx, gy in deg/s" in said
    flags = ("--config", tmp_path / "all.yaml", "--filter", "complementary")
    said = cli.succeeds("replay", log, *flags, "--summary", tmp_path / "summary.json")
    assert "note: run 7.csv: converted gx, gy in deg/s" in said.err
    assert "300 estimates" in said.out


def test_each_file_that_is_passed_over_is_named_and_warned_of_if_it_is_a_sensors(tmp_path):
    files = {"imu.csv": IMU, "gnss.csv": GPS, "gps_raw.csv": GPS, "rear.csv": GPS, "gps.xlsx": ""}
    files |= {"odom.csv": "t,left,right\n0,1,1\n", "battery.csv": "t,volts\n0,12\n"}
    files |= {"onboard.csv": GPS, "imu_uncalibrated.csv": IMU, "truth.csv": GPS, "log.json": "{}"}
    found, log = read(tmp_path, files | {"track.csv": "t,lat,lon,odom_qw\n0,47,8,1\n"})
    assert [*found] == ["imu", "gnss"]
    warned = dict(text.split(" is passed over: ") for text in log.warnings)
    assert [*warned] == ["gps.xlsx", "gps_raw.csv", "odom.csv", "rear.csv"]
    assert "`csv.files.gnss2`" in warned["rear.csv"] and "'left', 'right'" in warned["odom.csv"]
    names = "'battery.csv', 'imu_uncalibrated.csv', 'log.json', 'onboard.csv', 'track.csv'"
    assert log.notes[0] == f"These files are not read: {names}."
    with open_log(tmp_path, {"gnss": "gps_raw.csv", "gnss2": "rear.csv"}) as log:
        assert [*log.topics.values()] == ["imu.csv", "gps_raw.csv", "rear.csv"]
        assert "'gnss.csv'" in log.notes[0]


def test_two_runs_in_one_folder_are_not_joined(tmp_path):
    with pytest.raises(FusionError, match=r"'run_1\.csv', 'run_2\.csv' may each be `imu`'s"):
        read(tmp_path, {"run_1.csv": IMU, "run_2.csv": IMU})


def test_one_file_of_a_folder_is_read_alone_and_the_others_are_named(tmp_path):
    samples, _, warnings = read_all(log_of(tmp_path, {"imu.csv": IMU, "gnss.csv": GPS}) / "imu.csv")
    assert len(samples) == COUNT and "'gnss.csv'" in warnings[0]


def test_a_gyro_and_an_accelerometer_on_two_clocks_are_refused(tmp_path):
    files = {"gyro.csv": table("t,x,y,z", T, GYRO), "accel.csv": table("t,x,y,z", T + 60, ACCEL)}
    with pytest.raises(FusionError, match="stamped by one clock"):
        read(tmp_path, files)


def test_long_files_of_a_gyro_and_an_accelerometer_are_joined_across_batches(tmp_path):
    fast, slow = np.arange(10_000) / 200, np.arange(6500) / 130 + 0.001
    files = {
        "gyro.csv": table("t,x,y,z", fast, "0,0,0"),
        "acc.csv": table("t,x,y,z", slow, slow, "0,9"),
    }
    imu = read(tmp_path, files)[0]["imu"]
    np.testing.assert_allclose(imu.rows[1:-2, s.ACCEL], fast[1:-2], atol=1e-9)


def test_an_exported_message_keeps_its_covariance_and_its_pose(tmp_path):
    fix = table("", SEC_NANOSEC[:1], "gps,2,1,47,8,500", "4,0,0,0,9,0,0,0,16,2")
    half = math.sqrt(0.5)
    odom = table("", SEC_NANOSEC[:1], f"odom,base,3,4,0,0,0,{half},{half}", np.zeros((1, 78)))
    found, _ = read(tmp_path, {"fix.csv": fix, "odom.csv": odom})
    assert found["gnss"].rows[0, [s.STD, s.STD + 1, s.STD + 2, s.STATUS]].tolist() == [2, 3, 4, 2]
    pose = found["wheel"].rows[0, s.PLANAR_POSE : s.PLANAR_POSE + 3]
    assert pose == pytest.approx([3, 4, math.pi / 2])


def by_turns(first, second):
    return np.stack([first, second], axis=1).reshape(2 * len(first), -1)


def two_imus(header, ids, *further):
    """The second is upside down. Further columns are the same for both."""
    both = (by_turns(it, it * FRD) for it in (GYRO, ACCEL))
    same = (by_turns(it, it) for it in further)
    return table(f"time,{header}", by_turns(T, T), np.tile(ids, COUNT), *both, *same)


@pytest.mark.parametrize(
    ("name", "header", "ids"),
    [
        ("imu.csv", "I", ["0", "1"]),
        ("Inertial.txt", "imu_id", ["104", "105"]),
        ("", "Device name", ["WT901(c4:0e)", "WT901(d1:7b)"]),
    ],
)
def test_imus_that_take_turns_in_a_file_are_refused_with_flags_that_part_them(
    tmp_path, name, header, ids
):
    text = two_imus(f"{header},{OWN}", ids)
    log = log_of(tmp_path, {name: text} if name else text)
    words = shlex.split(cli.refusal("inspect", log).partition("Choose")[2])
    first, second, neither = (b.rstrip(",.") for a, b in pairwise(words) if a == "--set")

    def samples(*flags):
        parser = argparse.ArgumentParser()
        options.add_log_arguments(parser)
        args = parser.parse_args([str(log), *(f"--set={it}" for it in flags)])
        with options.resolve(args).open_log() as opened:
            found = s.Samples.concatenate(list(opened))
        assert flags == (neither,) or not opened.warnings
        return {it.name: found[found.rows[:, s.KIND] == it.kind] for it in opened.sensors}

    assert_drive(samples(first), "imu")
    found = samples(first, second)
    np.testing.assert_allclose(found.pop("imu2").rows[:, s.GYRO : s.GYRO + 3], GYRO * FRD)
    assert_drive(found, "imu")
    assert len(samples(neither)["imu"]) == 2 * COUNT
    with pytest.raises(FusionError, match=f"no row with '7' in '{header}', which holds"):
        samples(f"csv.columns.instance={header}=7")


def test_a_second_device_is_found_however_late_it_joins(tmp_path):
    t = 0.01 * np.arange(6000)
    ids = np.r_[np.zeros(5000, int), np.arange(1000) % 2]
    with pytest.raises(FusionError, match="several devices take turns: '0', '1'"):
        read(tmp_path, {"mag.csv": table("t,id,mx,my,mz", t, ids, "0,2e-5,-4e-5"), "imu.csv": IMU})


def test_the_choice_of_a_device_holds_for_all_of_its_sensors_and_no_counter(tmp_path):
    text = two_imus(f"id,{OWN},lat,lon,alt", [1, 2], HELD)
    baro = table("time,id,pressure", T, np.arange(COUNT), 95_000.0 + T)
    found, _ = read(tmp_path, {"log.csv": text, "baro.csv": baro}, csv__columns__instance="id=1")
    assert_drive(found, "imu gnss baro")


@pytest.mark.parametrize("ids", [np.arange(COUNT) % 256, np.arange(COUNT) // 100, "imu_link"])
def test_a_counter_or_a_label_is_no_second_device(tmp_path, ids):
    assert_drive(read(tmp_path, table(f"time,id,{OWN}", T, ids, GYRO, ACCEL))[0], "imu")


def test_a_row_for_each_sensor_under_x_y_and_z_is_read_by_the_column_that_names_it(tmp_path):
    names = np.tile(["ACC", "GYR"], COUNT)
    files = {"a.csv": table("time,sensor,x,y,z", by_turns(T, T), names, by_turns(ACCEL, GYRO))}
    columns = {"gyro.instance": "sensor=GYR", "accel.instance": "sensor=ACC"}
    parts = {"gyro": "a.csv", "accel": "a.csv"}
    assert_drive(read(tmp_path, files, csv__files=parts, csv__columns=columns)[0], "imu")


def test_a_sensors_file_in_a_folder_below_is_named_with_the_setting_that_reads_it(tmp_path):
    for name in ("mav0/gps0", "mav0/imu0", "mav0/gps_groundtruth"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "data.csv").write_text(GPS if "gps" in name else IMU)
    assert "set `csv.files.imu` to mav0/imu0/data.csv" in cli.refusal("inspect", tmp_path)
    (warning,) = read(tmp_path, {}, csv__files__imu="mav0/imu0/data.csv")[1].warnings
    assert "set `csv.files.gnss` to mav0/gps0/data.csv" in warning
    files = {"imu": "mav0/imu0/data.csv", "gnss": "mav0/gps0/data.csv"}
    found, log = read(tmp_path, {}, csv__files=files)
    assert_drive(found, "imu gnss")
    assert not log.warnings


def test_a_file_of_an_unknown_kind_is_named_and_an_empty_one_is_called_so(tmp_path):
    files = {"imu.csv": IMU, "solution.LLH": "1 2 3", "README.md": "", ".lock": "", "gps.csv": ""}
    _, log = read(tmp_path, files)
    assert log.notes == ["These files are not read: 'solution.LLH'."]
    assert log.warnings == ["gps.csv is passed over: it is empty."]


def test_an_arduino_sketchs_names_are_known(tmp_path):
    text = table("millis,AcX,AcY,AcZ,GyX,GyY,GyZ", NS // 10**6, ACCEL, GYRO)
    assert_drive(read(tmp_path, text)[0], "imu")


@pytest.mark.parametrize(
    ("first", "lead_s"), [("imu", 1.75e9), ("imu", -1.75e9), ("imu", 30.0), ("wheel", 1.75e9)]
)
def test_a_file_on_another_clock_is_left_out_with_one_warning(tmp_path, first, lead_s):
    t, out = T[:100] + 1.75e9 * (lead_s < 0), tmp_path / "summary.json"
    own = (OWN, GYRO[:100], ACCEL[:100]) if first == "imu" else ("speed", SPEED[:100])
    fixes = table("t,lat,lon,alt", t[::20] + lead_s, LLA[:100:20])
    log_of(tmp_path, {f"{first}.csv": table(f"t,{own[0]}", t, *own[1:]), "gps.csv": fixes})
    cli.succeeds("replay", tmp_path, "--summary", out)
    summary = json.loads(out.read_text())
    (concern,) = summary["verdict"]["concerns"]
    assert concern.startswith(f"gps.csv is left out: it has no time in common with {first}.csv")
    assert concern.endswith(f"clocks differ: set `gnss.time_offset` to about {-lead_s:.2f}.")
    assert summary["duration_s"] == pytest.approx(1.0, abs=0.02)
    cli.succeeds("replay", tmp_path, "--summary", out, "--set", f"gnss.time_offset={-lead_s}")
    assert json.loads(out.read_text())["inputs"]["gnss"]["received"] == 5


def test_a_file_that_starts_late_or_is_bridged_by_another_is_on_the_same_clock(tmp_path):
    t = 5.0 + 0.01 * np.arange(9000)
    files = {
        "imu.csv": IMU,
        "wheel.csv": table("t,speed", t, "0.5"),
        "gps.csv": table("t,lat,lon,alt", T[FIXES] + 80.0, LLA[FIXES]),
    }
    with open_log(log_of(tmp_path, files)) as log:
        assert len(log.concurrent().topics) == 3 and not log.warnings


def test_garbled_exports_give_samples_or_our_error(tmp_path):
    rng, outcomes = random.Random(1), set()
    pieces = [*',;.-:/() \t\n\0"e', "", "nan", "inf", "1e999", "9" * 25]
    for number, (files, _, _) in enumerate([*EXPORTS.values()] * 2):
        garbled = {}
        for name, clean in ({"log.csv": files} if isinstance(files, str) else files).items():
            text = list("".join(clean.splitlines(keepends=True)[: rng.choice([2, 3, 25])]))
            for at in rng.choices(range(len(text)), k=rng.choice([0, 1, 3, 30])) if text else ():
                text[at] = rng.choice(pieces)
            garbled[name] = "".join(text)[: rng.choice([None, None, rng.randrange(900)])]
        (tmp_path / str(number)).mkdir()
        try:
            with open_log(log_of(tmp_path / str(number), garbled)) as log:
                outcomes.add(bool(list(log)))
        except FusionError:
            outcomes.add(False)
    assert outcomes == {True, False}
