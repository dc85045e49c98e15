"""Each format, however it is saved, gives the bytes of each slot that a plain loop gives."""

import gzip
import random
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from sweep import SpecError
from sweep.common import decoding
from sweep.traces import fields
from tests.traces.logs import (
    FLOW_LOGS,
    FLOWS,
    PACKET_TRACES,
    PACKETS,
    PLAIN,
    by_hand,
    read,
    saved,
    stamp,
    text,
)

FORMATS = FLOW_LOGS | PACKET_TRACES
HEADER = "start,duration (s),bytes"
ZONES = [timezone(timedelta(hours=hours)) for hours in (-5, 5.5)]
SAVED = {
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "code page and crlf": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs in capitals": PLAIN.replace(",", "\t").upper(),
    "title and summary": f"Flows, March\nExported,2024-03-16,,\n\n{PLAIN}\n,,,\nTotal,,,123456\n",
    "a summary that names a column": f"{PLAIN}\nBytes,123456,,\n",
    "blank rows": PLAIN.replace("\n", "\n\n"),
    "a field of two lines": PLAIN.replace("café", '"two\nlines"'),
    "stray quotes": PLAIN.replace("café", '5" disk'),
    "thousands": text("start;duration;bytes", lambda t, d, b: f"{t};{d};{b:,}".translate({44: 46, 46: 44})),
    "zones": text(HEADER, lambda t, d, b: f"{stamp(t, '%FT%T.%f%z', ZONES[b % 2])},{d},{b}"),
    "month names": text(HEADER, lambda t, d, b: f'"{stamp(t, "%b %d, %Y %T.%f UTC")}",{d},{b}'),
    "month first": text(HEADER, lambda t, d, b: f"{stamp(t, '%m/%d/%Y %T.%f')},{d},{b}"),
    "date and time apart": text("date,time,dur,size", lambda t, d, b: f"{stamp(t, '%F,%T.%f')},{d},{b}"),
    "nanoseconds": text(HEADER, lambda t, d, b: f"{round(t * 1000)}000000,{d},{b}"),
    "a row of units": text("start,duration,size\n-,[ms],kB", lambda t, d, b: f"{t},{d * 1e3:.0f},{b / 1e3}"),
    "one day, either way round": text(HEADER, lambda t, d, b: f"{stamp(t, '01/02/%Y %T.%f')},{d},{b}"),
    "a date beside two clocks": text(
        "Date,Start Time,End Time,Bytes",
        lambda t, d, b: f"{stamp(t, '%F,%T.%f')},{stamp(t + d, '%T.%f')},{b}",
    ),
    "the names of IPFIX": text(
        "flowStartMilliseconds,flowEndMilliseconds,octetDeltaCount",
        lambda t, d, b: f"{t * 1e3:.0f},{(t + d) * 1e3:.0f},{b}",
    ),
    "units in names": text(
        "startMs,duration_us,Size [kB]", lambda t, d, b: f"{t * 1e3:.0f},{d * 1e6:.0f},{b / 1e3}"
    ),
}


def assert_holds(traffic, rows):
    assert traffic.rows == len(rows)
    np.testing.assert_allclose(traffic.arrivals, by_hand(rows), rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_is_recognised_plain_or_gzipped(name, tmp_path):
    path = saved(tmp_path, FORMATS[name])
    assert_holds(read(path)[1], FLOWS if name in FLOW_LOGS else PACKETS)
    assert_holds(
        read(saved(tmp_path, gzip.compress(path.read_bytes())))[1], FLOWS if name in FLOW_LOGS else PACKETS
    )


@pytest.mark.parametrize("name", SAVED)
def test_how_a_file_is_saved_does_not_matter(name, tmp_path):
    assert_holds(read(saved(tmp_path, SAVED[name]))[1], FLOWS)


@pytest.mark.parametrize(
    "content", [SAVED["utf-16"], SAVED["code page and crlf"], FORMATS["zeek_json"]], ids=len
)
def test_the_ends_of_blocks_do_not_matter(content, tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK", 601)
    assert_holds(read(saved(tmp_path, content))[1], FLOWS)


def test_a_data_frame_may_hold_dates_and_spans():
    start, duration, size = np.transpose(FLOWS)
    index = pd.to_datetime(np.rint(start * 1000), unit="ms", utc=True).tz_convert(ZONES[0])
    assert_holds(
        read(pd.DataFrame({"Duration": pd.to_timedelta(duration, "s"), "Bytes": size}, index))[1], FLOWS
    )


@pytest.mark.parametrize(
    ("content", "option", "settled", "seconds"),
    [
        ("time,bytes\n01/02/2024 23:59,5\n02/02/2024 00:00,5", "--dates", {"dates": "dmy"}, 60),
        ("time;bytes\n1,000;5\n2,500;5", "--decimal", {"decimal": ","}, 1.5),
        ("time,bytes\n1,1.234\n2,500", "--decimal", {"decimal": ","}, 1),
        ("time,bytes\n45000.5,5\n45000.5009765625,5", "COLUMN:d", {"columns": {"start": "time:d"}}, 84.375),
        ("ts,dur,bytes\n1710500000000,1500,5", "COLUMN:ms", {"columns": {"duration": "dur:ms"}}, 1.5),
        ("time,size (mb)\n0.5,1\n1.5,1", "COLUMN:UNIT", {"columns": {"bytes": "2:MB"}}, 1),
        ("time,up,down\n0.5,1,2\n1.5,1,2", "--bytes", {"columns": {"bytes": "up+down"}}, 1),
        ("start,finished_at,bytes\n0.5,2.5,1", "--end", {"columns": {"end": "finished_at"}}, 2),
        (
            "timestamp,flow_duration,totlen_fwd_pkts,totlen_bwd_pkts\n2024-03-15 10:00:00,12.25,100,5",
            "COLUMN:s",
            {"columns": {"duration": "flow_duration:s"}},
            12.25,
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, option, settled, seconds, tmp_path):
    with pytest.raises(SpecError, match=option):
        read(saved(tmp_path, content))
    assert read(saved(tmp_path, content), **settled)[1].seconds == seconds


def test_skipped_rows_are_counted_by_their_reason(tmp_path):
    time = stamp(FLOWS[0][0])
    rows, traffic = read(
        saved(tmp_path, f"{PLAIN}{time},1,x,\x1b[2J\n{time},-1,x,5\n{time},1,x,\n{time},1,x,5,6\n")
    )
    assert_holds(traffic, FLOWS)
    assert list(rows.skipped().values()) == [1, 1, 1, 1]
    assert "\x1b" not in "".join(rows.skipped())


def test_much_that_is_skipped_or_unset_gets_a_note(tmp_path):
    more = "1,2,3,4,5\n" * 12 + f"#DIV/0!,1,x,5\n{stamp(FLOWS[0][0])},,x,5\n"
    rows, _ = read(saved(tmp_path, PLAIN + more))
    assert sorted(rows.skipped().values()) == [1, 12]
    assert [note[:20] for note in rows.notes] == ["24% of the rows coul", "A missing duration i"]


def test_stamps_agree_with_pandas():
    stamps = [
        f"2024-03-15{mark}{clock}{zone}"
        for mark in "T "
        for clock in ("23:59", "09:08:07", "09:08:59.5", "09:08:07.1234567", "09:08:59.999999999")
        for zone in ("", "Z", "+05:30", " -0800")
    ]
    expected = [pd.Timestamp(text).round("us").value // 1000 for text in stamps]
    junk = ["now", "2024", "2024-03-15 09:08:61", "2024-02-30 09:08:07", "é", None]
    read = fields.dates(pd.Series(stamps + junk), "")
    np.testing.assert_array_equal(read, expected + [np.nan] * len(junk))


def test_times_of_day_take_the_date_beside_them(tmp_path):
    content = "Date,Start,End,Bytes\n2024-03-15,23:59:58,00:00:01,5\n2024-03-16,00:00:02,00:00:03,5\n"
    traffic = read(saved(tmp_path, content))[1]
    assert (traffic.rows, traffic.seconds) == (2, 5)


@pytest.mark.parametrize("rate", [1, 1000])
def test_sampled_records_get_a_note(rate, tmp_path):
    rows, _ = read(saved(tmp_path, f"start,duration,bytes,sampling_rate\n0.5,1.5,100,{rate}\n"))
    assert any("sampled" in note for note in rows.notes) == (rate > 1)


def test_counts_of_intervals_last_their_interval(tmp_path):
    _, traffic = read(saved(tmp_path, "seconds,packets,bytes\n0,1,100\n1,1,300\n2,1,100\n"))
    assert traffic.arrivals.tolist() == [1] * 100 + [3] * 100 + [1] * 100


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "1970-01-01 00:00:00,1,x,5\n", "1970-01-01.*limit is 20,000,000.*--from"),
        (PLAIN + "x" * 200_000, "more than 100,000 bytes"),
        (PLAIN.replace("é,", "é,about "), "too many rows that cannot be read"),
        (text("No.,Time,Length", lambda t, d, b: f"{t * 1000 % 1e6:.0f},{d},{b}"), "may be gaps"),
        ("start,duration,bytes\n0.5,1.5,100\nbytes,start,duration\n100,1.5,1.5\n", "second header"),
        ("", "empty"),
        (b"PK\x03\x04", "export it as CSV"),
    ],
    ids=range(7),
)
def test_a_refusal_says_what_to_change(content, message, tmp_path):
    with pytest.raises(SpecError, match=message):
        read(saved(tmp_path, content))


@pytest.mark.parametrize(
    "content", [FORMATS["pcap"], FORMATS["pcapng"], gzip.compress(PLAIN.encode())], ids=len
)
def test_a_cut_file_is_read_in_part_and_says_so(content, tmp_path):
    rows, traffic = read(saved(tmp_path, content[:-41]))
    assert rows.table.file.damage == "cut short"
    assert 30 < traffic.rows < 40
    assert traffic.bytes == pytest.approx(sum(flow[2] for flow in FLOWS[: traffic.rows]), abs=1e-6)


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 3, 20])):
        at = rng.randrange(min(len(data), rng.choice([100, len(data)])))
        junk = rng.choice(
            [rng.randbytes(rng.randint(1, 8)), *b'" , ; \n \0 - # 1e999 9999999999999999999999'.split(b" ")]
        )
        data[at : at + rng.choice([0, 1, 4, 30])] = junk
    return bytes(data[: rng.choice([len(data), rng.randrange(len(data))])])


@pytest.mark.parametrize("name", FORMATS)
def test_damage_gives_a_reading_or_a_message(name, tmp_path, monkeypatch, trials=12):
    monkeypatch.setattr("sweep.traces.binning.MOST_SLOTS", 100_000)
    rng, sound = random.Random(name), saved(tmp_path, FORMATS[name]).read_bytes()
    for trial in range(trials):
        content = damaged(gzip.compress(sound, mtime=0) if trial % 6 == 5 else sound, rng)
        try:
            _, traffic = read(saved(tmp_path, content))
        except SpecError as error:
            assert str(error).isprintable()
        else:
            assert traffic.arrivals.sum() == pytest.approx(traffic.bytes, rel=1e-6, abs=0)
