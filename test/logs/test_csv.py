"""CSV folders: as we write them, as people save them, and as nobody should."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.logs import assert_same, every_kind, read_all

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Samples
from fusion_ros.logs import open_log, write_csv_log
from fusion_ros.logs.tables.lines import MAX_LINE_CHARACTERS
from fusion_ros.settings import load_settings

CLEAN = """t,gx,gy,gz,ax,ay,az
1750000000.123456789,0.5,-0.25,1e-3,0.1,-0.2,9.81
1750000000.133456789,1.5,0,0,0.125,0.2,9.75
1750000000.143456789,2.5,0,0,1234.5,0.2,9.5
"""
EXPECTED = Samples.imu(
    1750000000123456789 + 10**7 * np.arange(3),
    [(0.5, -0.25, 1e-3), (1.5, 0, 0), (2.5, 0, 0)],
    [(0.1, -0.2, 9.81), (0.125, 0.2, 9.75), (1234.5, 0.2, 9.5)],
)


def each_line(change):
    return "".join(change(line.split(",")) + "\n" for line in CLEAN.splitlines())


SAVED_AS = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "a title in a code page": ("Messung Küche, 20 °C\n\n" + CLEAN).encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted decimal commas": each_line(lambda c: ",".join(f'"{x}"' for x in c).replace(".", ",")),
    "tabs": CLEAN.replace(",", "\t"),
    "numpy's savetxt": "# " + CLEAN.replace(",", " "),
    "padding": CLEAN.replace(",", " , "),
    "header case": CLEAN.upper(),
    "column order": each_line(lambda cells: ",".join(reversed(cells))),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "a comment": CLEAN.replace("9.81\n", "9.81\n# turned left here\n"),
    "two files joined": CLEAN.replace("9.81\n", "9.81\n\ufefft,gx,gy,gz,ax,ay,az\n"),
    "a line of units": CLEAN.replace("az\n", "az\ns,rad/s,-,-,m/s²,-,-\n"),
    "typographic minus": CLEAN.replace(",-", ",\N{MINUS SIGN}"),
    "gzip": gzip.compress(CLEAN.encode()),
}


def folder_with(folder, content, name="imu.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.mark.parametrize("how", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, how):
    samples, _, warnings = read_all(folder_with(tmp_path, SAVED_AS[how]))
    assert_same(samples, EXPECTED)
    assert not warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace(",az", ",z"), "line 1: the header lacks az"),
        (CLEAN.replace(",az", ",az,GX"), "line 1: there are two columns named gx"),
        (CLEAN.partition("\n")[2], "has no header line"),
        ("", "is empty"),
        (CLEAN.replace(".", ","), "line 2: 13 cells under a header of 7. With decimal commas"),
        (CLEAN.replace("1234.5", '"1,234"'), "line 4: ax is '1,234', whose decimal mark"),
        (CLEAN.replace("0.125,", ""), "line 3: 6 cells"),
        (CLEAN.replace("0.125,", "").replace("1234.5", "1,2"), "line 3: 6 cells"),
        (CLEAN.replace("0.125", "0.1 g"), "line 3: ax is '0.1 g', which is not a number"),
        (CLEAN.replace("0.125", "1_0"), "line 3: ax is '1_0'"),
        (CLEAN.replace("1750000000.133456789", "#DIV/0!"), "line 3: t is '#DIV/0!'"),
        (CLEAN.replace("1750000000.133456789", "12:00:01"), "line 3: t is '12:00:01'"),
        (CLEAN.replace("0000000.14", "000000014"), "line 4: .* must be a time like the others"),
        (CLEAN + "1" * (MAX_LINE_CHARACTERS + 1), "line 5: longer than 65536 characters"),
    ],
    ids=lambda value: value[:24],
)
def test_what_could_be_misread_is_refused_with_file_line_and_cause(tmp_path, content, cause):
    with pytest.raises(FusionError, match=rf"imu\.csv,? {cause}"):
        read_all(folder_with(tmp_path, content))


def test_a_file_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path):
    samples, _, warnings = read_all(folder_with(tmp_path, CLEAN[:-15]))
    assert_same(samples, EXPECTED[:2])
    assert warnings == ["imu.csv is cut short in line 4, which is left out."]

    rows = "".join(f"{n / 100},0,0,{n},0,0,9.8\n" for n in range(20_000))
    packed = gzip.compress(f"t,gx,gy,gz,ax,ay,az\n{rows}".encode())
    samples, _, warnings = read_all(folder_with(tmp_path, packed[: len(packed) // 2]))
    np.testing.assert_array_equal(samples.rows[:, s.GYRO + 2], np.arange(len(samples)))
    assert len(samples) > 5000 and "cut short" in warnings[0]


def test_what_is_left_out_is_named(tmp_path):
    folder_with(tmp_path, CLEAN)
    folder_with(tmp_path, "t,lat,lon,Std E,hdop\n1750000000.13,47,8,0.5,500\n", "gnss.csv")
    folder_with(tmp_path, "t,speed\n", "wheel.csv")
    samples, _, warnings = read_all(folder_with(tmp_path, "", "mag.csv"))
    assert samples.rows[1, s.STD] == 0.5
    assert warnings == [
        "mag.csv is empty, and is left out.",
        "gnss.csv: these columns are not used: 'hdop'.",
        "wheel.csv has no rows.",
    ]


def test_every_kind_of_sample_is_written_and_read_back_in_order(tmp_path):
    samples = every_kind(50.0)  # several batches of each file
    write_csv_log(tmp_path, samples)
    found, _, warnings = read_all(tmp_path)
    assert_same(found, samples)
    assert not warnings


def sampled(seconds_of_imu, seconds_of_mag):
    imu, mag = (np.rint(np.multiply(t, 1e9)) for t in (seconds_of_imu, seconds_of_mag))
    return Samples.concatenate(
        [Samples.imu(imu, [0, 0, 0], [0, 0, 9]), Samples.mag(mag, [1, 2, 3])]
    )


def test_neither_a_stray_stamp_nor_a_loop_upsets_the_merging(tmp_path):
    imu, mag = np.tile(np.arange(20.0), 2), np.tile(np.arange(20.0) + 0.5, 2)
    imu[7], mag[12] = 1e6, 0.0
    write_csv_log(tmp_path, sampled(imu, mag))
    kinds = read_all(tmp_path)[0].rows[:, s.KIND]
    in_turn = kinds == [s.IMU, s.MAG] * 40
    assert np.flatnonzero(~in_turn).tolist() == [14, 15, 24, 25]  # each stray and its neighbour


def test_a_clock_that_is_off_is_named_and_its_setting_mends_the_order(tmp_path):
    seconds = np.arange(200) / 10.0
    write_csv_log(tmp_path, sampled(seconds, seconds + 3.0))
    assert re.search(r"mag\.csv .* imu\.csv.*`mag.time_offset` to -3.00", read_all(tmp_path)[2][0])
    samples, _, warnings = read_all(tmp_path, settings=load_settings({"mag.time_offset": -3.0}))
    assert samples.rows[:, s.KIND].tolist() == [s.MAG, s.IMU] * 200
    assert not warnings


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes")


PIECES = [*(bytes([byte]) for byte in b',;\t "\n\r.-e#\0\xff'), b"nan", b"inf", b"9" * 30, b"1e999"]
EDITS = st.tuples(st.integers(0, 300), st.integers(0, 3), st.sampled_from(PIECES) | st.binary())


@settings(max_examples=400)
@given(
    start=st.sampled_from([b"", CLEAN.encode(), *(SAVED_AS[k] for k in ("UTF-16", "gzip"))]),
    edits=st.lists(EDITS, max_size=6),
)
def test_arbitrary_bytes_give_samples_or_our_error(scratch, start, edits):
    content = bytearray(start)
    for at, length, piece in edits:
        content[at : at + length] = piece
    try:
        with open_log(folder_with(scratch, bytes(content))) as log:
            for samples in log:
                assert samples.rows.shape == (len(samples), s.WIDTH)
                assert np.all(np.abs(samples.stamp_ns / 1e9) <= 9e9)
    except FusionError as error:
        assert "imu.csv" in str(error)
