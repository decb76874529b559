"""Input past each limit of docs/files.md is refused, in a process that has 2 GB of memory."""

import bz2
import gzip
import json
import struct
import subprocess
import sys

import pytest
from support import bags

from fusion_ros.logs.storage import compression, mcap, ros1

zstd = compression._library("zstd")

OPEN_EACH = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from fusion_ros.core.errors import FusionError
from fusion_ros.logs import open_log
from fusion_ros.settings.files import read_settings_file

def outcome(path):
    try:
        if path.endswith(".yaml"):
            return str(read_settings_file(path, "eskf_node"))
        with open_log(path) as log:
            return f"{sum(1 for _ in log)} items; {log.warnings}"
    except FusionError as error:
        return str(error)

print(json.dumps([outcome(path) for path in sys.argv[1:]]))
"""
HEADER, ROW = b"t,gx,gy,gz,ax,ay,az\n", b"0.01,0,0,0,0,0,9.8\n"
GB = 11 * 10**8


def packed(compress, piece, size=GB):
    """`size` bytes of `piece` over and over, as one frame of 10 MB over and over."""
    return compress(piece * (10**7 // len(piece))) * (size // 10**7)


def mcap_of(data, stated):
    body = struct.pack("<QQQII4sQ", 0, 0, stated, 0, 4, b"zstd", len(data)) + data
    return mcap.MAGIC + struct.pack("<BQ", 6, len(body)) + body


def ros1_of(data, stated):
    fields = [b"op=\5", b"compression=bz2", b"size=" + struct.pack("<I", stated)]
    header = b"".join(struct.pack("<I", len(it)) + it for it in fields)
    return ros1.MAGIC + b"".join(struct.pack("<I", len(it)) + it for it in (header, data))


def files():
    """The name, the bytes, and the refusal."""
    zeros, many = packed(zstd.compress, b"\0"), struct.pack("<BQH20x", 5, 22, 1) * 1_000_001
    aliases = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 10}]\n" for n in range(9))
    gga = b"$GPGGA,120000,4700.0,N,00800.0,E,1,8,1,500,M,48,M,,\n"
    return [
        ("chunk.mcap", mcap_of(zeros, GB), "unpacks to 1,100 MB"),
        ("under.mcap", mcap_of(zeros, 10**9), "unpacks to 1,000 MB"),
        ("unstated.mcap", mcap_of(zeros, 0), "a chunk of"),
        ("many.mcap", mcap_of(zstd.compress(many), len(many)), "1,000,000 messages"),
        ("chunk.bag", ros1_of(packed(bz2.compress, b"\0"), GB), "unpacks to 1,100 MB"),
        ("whole.mcap.zstd", zeros, "over 1000 times its size"),
        ("line.csv.gz", gzip.compress(HEADER) + packed(gzip.compress, b"1"), "longer than 65536"),
        ("title.csv.gz", packed(gzip.compress, b"title\n"), "has no header line"),
        ("wide.csv", HEADER[:-1] + b",x" * 5000 + b"\n" + ROW, "more than 4096 columns"),
        ("late.csv", HEADER + ROW * 9 + b"1e10" + ROW[4:], "before the year 2255"),
        ("gps.nmea.gz", packed(gzip.compress, gga), "over 1,000,000 fixes"),
        ("large.yaml", b"#" * 2**21, "larger than 1 MB"),
        ("deep.yaml", b"a: " + b"[" * 10**5, "20"),
        ("aliases.yaml", f"a0: &a0 [1]\n{aliases}".encode(), "items"),
    ]  # fmt: skip


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps to a limit on memory")
def test_input_past_a_limit_is_refused_within_2_gb(tmp_path):
    refusals = {}
    for name, content, refusal in files():
        (tmp_path / name).write_bytes(content)
        refusals[str(tmp_path / name)] = refusal
    swollen = [(0, "/imu", bags.IMU_TYPE, zstd.compress(bytes(10**7)))] * 300
    refusals[str(bags.write_bag(tmp_path / "messages", swollen))] = "that unpack too far"
    done = subprocess.run([sys.executable, "-c", OPEN_EACH, *refusals], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    for (path, refusal), said in zip(refusals.items(), json.loads(done.stdout), strict=True):
        assert refusal in said.replace(str(tmp_path), ""), path
