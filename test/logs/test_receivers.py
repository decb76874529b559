"""NMEA text and RTKLIB's solutions, against values worked out by hand or by pyproj."""

import functools
import operator
import random

import numpy as np
import pytest

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings

pytest.importorskip("pynmeagps")

NEW_YEAR_S = 1_735_689_600  # 2025-01-01 00:00 UTC, a Wednesday in GPS week 2347
PLACE = (-(33 + 51 / 60), -(70 + 30.6 / 60), 548.25)
TIMES = ("235958.50", "235959.50", "000000.50", "000001.50")
SECONDS = NEW_YEAR_S + np.array([-1.5, -0.5, 0.5, 1.5])


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def nmea(kinds="RMC GGA GSV GST"):
    text = sentence("GNGGA,120012.00,,,,,0,00,99.99,,,,,,") * ("GGA" in kinds)  # a cold start
    for time in TIMES:
        date = "311224" if time > "12" else "010125"
        bodies = {
            "RMC": f"GNRMC,{time},A,3351.00000,S,07030.60000,W,10.0,30.0,{date},,,R",
            "GGA": f"GNGGA,{time},3351.00000,S,07030.60000,W,4,12,0.8,520.0,M,28.25,M,1.0,0000",
            "GSV": "GPGSV,1,1,01,05,45,120,40",
            "GST": f"GNGST,{time},1.0,0.3,0.1,10.0,0.02,0.01,0.05",
        }
        text += "".join(sentence(bodies[kind]) for kind in kinds.split())
    return text


def read(folder, text, name="gnss.txt", imu_start_s=None, **settings):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    if imu_start_s is not None:
        rows = "".join(f"{imu_start_s + it / 10},0,0,0,0,0,9.8\n" for it in range(40))
        (folder / "imu.csv").write_text(f"t,gx,gy,gz,ax,ay,az\n{rows}")
    with open_log(folder, settings=load_settings(settings)) as log:
        samples = s.Samples.concatenate(list(log))
    return *(samples[samples.rows[:, s.KIND] == it] for it in (s.FIX, s.VELOCITY)), log


def assert_fixes(fixes, seconds=SECONDS, place=PLACE):
    np.testing.assert_allclose(fixes.stamp_ns / 1e9, seconds, rtol=0, atol=1e-6)
    np.testing.assert_allclose(fixes.rows[:, s.VECTOR : s.STD], [place] * len(seconds), rtol=1e-6)
    np.testing.assert_allclose(fixes.rows[0, s.VECTOR : s.STD - 1], place[:2], rtol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        nmea(),
        nmea("GST GGA RMC"),
        nmea().replace("$", "[12:00:01.250] $"),
        nmea().encode().replace(b"$", b"\xb5\x62\x01\x07\x00\xff$"),
        "\n".join(line.partition("*")[0] for line in nmea().splitlines()),
        "time,sentence\n" + nmea().replace("$", "17.5,$"),
    ],
    ids=["plain", "another order", "a terminal's stamps", "UBX between", "no checksums", "in CSV"],
)
def test_nmea_gives_fixes_and_velocities_through_midnight(tmp_path, text):
    fixes, velocities, log = read(tmp_path, text)
    assert_fixes(fixes)
    assert fixes.rows[0, [s.STD, s.STD + 1, s.STD + 2, s.STATUS]].tolist() == [0.01, 0.02, 0.05, 2]
    np.testing.assert_allclose(
        velocities.rows[:, s.VECTOR : s.STD - 1], [(2.5722, 4.4552)] * 4, 1e-4
    )
    assert not log.warnings


def test_a_sentence_that_is_spoilt_or_cut_is_left_out_and_counted(tmp_path):
    text = nmea("GGA").replace("235959.50,3351", "235959.50,3851")[:-30]
    fixes, _, log = read(tmp_path, text, "capture.log")
    assert_fixes(fixes, [86_398.5, 86_400.5])
    assert log.warnings[0].startswith("capture.log: 2 sentences fail their checksum")


def test_dead_reckoning_is_no_fix_and_rmc_alone_has_no_height(tmp_path):
    reckoned = sentence("GPGGA,000002.50,3351.0,S,07030.6,W,6,00,9.9,520.0,M,28.25,M,,")
    assert read(tmp_path, nmea() + reckoned)[0].rows[:, s.STATUS].tolist() == [2, 2, 2, 2, -1]
    assert_fixes(read(tmp_path, nmea("RMC"))[0], place=(*PLACE[:2], np.nan))


@pytest.mark.parametrize(
    ("kinds", "imu_start_s"),
    [
        ("GGA", NEW_YEAR_S - 2),  # the date is the IMU's
        ("GGA", NEW_YEAR_S + 0.25),  # which may be the next day's
        ("GGA RMC", 86_398),  # seconds of the day
        ("GGA RMC", 3 * 86_400 + 18 - 2),  # seconds of the GPS week
    ],
)
def test_fixes_are_put_on_the_clock_of_an_imu_that_counts_the_receivers_time(
    tmp_path, kinds, imu_start_s
):
    fixes, _, log = read(tmp_path, nmea(kinds), imu_start_s=imu_start_s)
    assert_fixes(fixes, SECONDS if imu_start_s > 1e9 else SECONDS - SECONDS[0] + imu_start_s + 0.5)
    assert not log.warnings


def test_beside_an_imu_stamped_since_boot_the_offset_is_named_and_not_guessed(tmp_path):
    fixes, _, log = read(tmp_path, nmea(), imu_start_s=500)
    assert_fixes(fixes)
    assert "`time_offset` is -1735689098.50." in log.notes[-1]


LEGEND = "% program   : RTKPOST ver.2.4.3\n% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float)\n"
REST = "Q  ns   sdn(m)   sde(m)   sdu(m)  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio"
DEGREES = "latitude(deg) longitude(deg)  height(m)", "-33.850000000  -70.510000000   548.2500"
GPST = [f"2025/01/01 00:00:{it}.500" for it in range(16, 20)]


def pos(system="GPST", times=GPST, place=DEGREES):
    rows = [
        f"{it}   {place[1]}   1  12   0.02   0.01   0.05  0.0  0.0  0.0  1.0  9.9" for it in times
    ]
    return "\n".join([f"{LEGEND}%  {system}    {place[0]}   {REST}", *rows, ""])


SOLUTIONS = {
    "GPS time": pos(),
    "week and seconds": pos(times=[f"2347 {259_216.5 + it:.3f}" for it in range(4)]),
    "UTC": pos("UTC", [
        *("2024/12/31 23:59:58.500", "2024/12/31 23:59:59.500"),
        *("2025/01/01 00:00:00.500", "2025/01/01 00:00:01.500"),
    ]),
    "backward": pos(times=GPST[::-1]),
    "minutes and seconds": pos(
        place=("latitude(d'\") longitude(d'\") height(m)", "-33 51 00.00000 -70 30 36.00000 548.25")
    ),
    "commas": pos().replace("   ", ",  "),
}  # fmt: skip


@pytest.mark.parametrize("how", SOLUTIONS)
def test_a_solution_gives_fixes_in_utc(tmp_path, how):
    fixes, _, log = read(tmp_path, SOLUTIONS[how], "rover.pos", NEW_YEAR_S - 2)
    assert_fixes(fixes)
    assert fixes.rows[0, [s.STD, s.STD + 1, s.STD + 2, s.STATUS]].tolist() == [0.01, 0.02, 0.05, 2]
    assert not log.warnings


def test_a_solution_in_ecef_is_converted_and_a_baseline_is_refused(tmp_path):
    ecef = pytest.importorskip("pyproj").Transformer.from_crs(4979, 4978).transform(*PLACE)
    place = "x-ecef(m) y-ecef(m) z-ecef(m)", " ".join(f"{it:.6f}" for it in ecef)
    assert_fixes(read(tmp_path, pos(place=place), "rover.pos")[0])
    with pytest.raises(FusionError, match="Have RTKLIB write latitude and longitude"):
        read(
            tmp_path, pos(place=("e-baseline(m) n-baseline(m) u-baseline(m)", "1 2 3")), "rover.pos"
        )


def test_a_solutions_velocity_is_read(tmp_path):
    text = pos().replace("ratio", "ratio vn(m/s) ve(m/s) vu(m/s)").replace("9.9", "9.9 1 2 3")
    assert read(tmp_path, text, "rover.pos")[1].rows[0, s.VECTOR : s.STD].tolist() == [2, 1, 3]


@pytest.mark.parametrize("clean", [nmea(), nmea().replace("*", " "), pos()], ids=range(3))
def test_garbled_text_gives_fixes_or_our_error(tmp_path, clean):
    rng, outcomes = random.Random(1), set()
    for _ in range(120):
        text = list(clean)
        for at in rng.choices(range(len(text)), k=rng.choice([1, 5, 60])):
            text[at] = rng.choice([*",.-$% \n\0e", "", "nan", "inf", "9" * 25])
        (tmp_path / "gps.txt").write_text("".join(text)[: rng.choice([None, rng.randrange(400)])])
        try:
            with open_log(tmp_path) as log:
                outcomes.add(bool(list(log)))
        except FusionError:
            outcomes.add(False)
    assert outcomes == {True, False}
