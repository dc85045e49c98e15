"""The same few flows, or packets, written as each program writes them."""

import json
import struct
from datetime import UTC, datetime

import numpy as np

from sweep.traces.binning import Moment, bin_rows
from sweep.traces.columns import Reading
from sweep.traces.rows import Rows
from sweep.traces.tables import open_table

_RNG = np.random.default_rng(0)
FLOWS = [
    (1_710_500_000 + int(start) / 1000, int(duration) / 1000, int(size))
    for start, duration, size in _RNG.integers((0, 0, 100), (20_000, 3000, 90_000), (40, 3))
]
PACKETS = [(start, 0, size) for start, _, size in FLOWS]


def stamp(time, layout="%Y-%m-%d %H:%M:%S.%f", zone=UTC):
    return datetime.fromtimestamp(time, zone).strftime(layout)


def text(header, row, rows=FLOWS, footer=""):
    return "".join([header and f"{header}\n", *(f"{row(*flow)}\n" for flow in rows), footer])


def pcap(order="<", ticks=10**6):
    header = struct.pack(f"{order}I2H4I", 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D, 2, 4, 0, 0, 6, 1)
    return header + b"".join(
        struct.pack(f"{order}4I", int(t), round(t % 1 * 1000) * ticks // 1000, 6, size) + b"packet"
        for t, _, size in PACKETS
    )


def pcapng(order="<"):
    def block(kind, layout, *values):
        size = struct.pack(f"{order}I", struct.calcsize(order + layout) + 12)
        return struct.pack(f"{order}I", kind) + size + struct.pack(order + layout, *values) + size

    # Interface 0 counts microseconds since 1970, and interface 1 nanoseconds since an offset.
    blocks = [
        block(0x0A0D0D0A, "I2Hq", 0x1A2B3C4D, 1, 0, -1),
        block(1, "2HI", 1, 0, 0),
        block(5, "3I", 0, 0, 0),
    ]
    blocks.append(block(1, "2HI2HB3x2HqI", 1, 0, 0, 9, 1, 9, 14, 8, 1_710_000_000, 0))
    for i, (t, _, size) in enumerate(PACKETS):
        ticks = round((t - 1_710_000_000) * 1000) * 10**6 if i % 2 else round(t * 1000) * 1000
        blocks.append(block(6, "5I8s", i % 2, *divmod(ticks, 2**32), 6, size, b"packet"))
    return b"".join(blocks)


PLAIN = text("Start Time,Duration (s),Note,Bytes", lambda t, d, b: f"{stamp(t)},{d},café,{b}")
FLOW_LOGS = {
    "plain": PLAIN,
    "nfdump": text(
        "ts,te,td,sa,ipkt,ibyt,opkt,obyt",
        lambda t, d, b: f"{stamp(t)},{stamp(t + d)},{d:.3f},10.0.0.1,1,{b},0,0",
        footer="Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n40,1,2,3,4,5\n",
    ),
    "nfdump_1.7.5": text("firstSeen,duration,proto,packets,bytes", lambda t, d, b: f"{stamp(t)},{d},6,1,{b}"),
    "nfdump_fmt": text(
        "Date first seen     Duration  Proto   Src IP Addr  In Byte",
        lambda t, d, b: f"{stamp(t)},  00:00:{d:06.3f},6   ,  10.0.0.1,   {b / 1e6:.6f} M",
        footer="Summary: total flows: 40, total bytes: 1\n",
    ),
    "zeek": text(
        "#separator \\x09\n#fields\tts\tduration\torig_bytes\torig_ip_bytes\tresp_ip_bytes\n"
        "#types\ttime\tinterval\tcount\tcount\tcount",
        lambda t, d, b: f"{t:.6f}\t{d or '-'}\t-\t{b - 40}\t40",
        footer="#close\t2024-03-15-11-00-00\n",
    ),
    "zeek_json": text(
        "", lambda t, d, b: json.dumps({"ts": t, "duration": d, "orig_ip_bytes": b - 40, "resp_ip_bytes": 40})
    ),
    "argus": text(
        f"StartTime,Dur,Proto,Dir,TotBytes,SrcBytes\n{stamp(1_710_500_000)},0,man,,999,0",
        lambda t, d, b: f"{stamp(t, '%Y/%m/%d %H:%M:%S.%f')},{d},tcp,  <?>,{b},1",
    ),
    "silk": text(
        "     sIP|     bytes|   flags|       sTime| duration|",
        lambda t, d, b: f"10.0.0.1|{b:10}|FS PA   |{stamp(t, '%Y/%m/%dT%H:%M:%S.%f')}|{d:9.3f}|",
    ),
    "aws": text(
        "2 123456789010 eni-1 - - - - - - - 1710500000 1710500060 - NODATA",
        lambda t, d, b: f"2 123456789010 eni-1 10.0.0.1 10.0.0.2 1 22 6 20 {b} {t:.3f} {t + d:.3f} ACCEPT OK",
    ),
    "aws_from_cloudwatch": text(
        "", lambda t, d, b: f"{stamp(t, '%FT%TZ')} 2 1 eni-1 a b 1 22 6 20 {b} {t:.3f} {t + d:.3f} ACCEPT OK"
    ),
    "cicflowmeter": text(
        "Protocol, Timestamp, Flow Duration,Total Length of Fwd Packets, Total Length of Bwd Packets",
        lambda t, d, b: f"6,{stamp(t, '%d/%m/%Y %I:%M:%S.%f %p')},{d * 1e6:.0f},{b - 1},1",
    ),
}
PACKET_TRACES = {
    "wireshark": text(
        '"No.","Time","Length","Info"',
        lambda t, _, b: f'"{t * 1000 % 1e6:.0f}","{t - 1_710_500_000:.6f}","{b}","a, ""b""; c"',
    ),
    "two_columns": text("", lambda t, _, b: f"   {t - 1_710_500_000:10.6f} {b:6} "),
    "pcap": pcap(),
    "pcap_big_nanoseconds": pcap(">", 10**9),
    "pcapng": pcapng(),
    "pcapng_big": pcapng(">"),
}


def by_hand(rows):
    """The bytes of each slot of 10 ms."""
    first, slots = min(round(row[0] * 1000) for row in rows), np.zeros(3000)
    for start, duration, size in rows:
        at, width = (round(start * 1000) - first) // 10, max(1, -(-round(duration * 1000) // 10))
        slots[at : at + width] += size / width
    return np.trim_zeros(slots, "b")


def saved(folder, content):
    path = folder / "trace.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(source, columns=None, **reading):
    rows = Rows(open_table(source), Reading(columns or {}, **reading))
    return rows, bin_rows(rows, 10_000, Moment(0, is_date=False), None)
