"""Which columns of a table hold a row's start, its duration or end, and its bytes."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sweep.common.errors import SpecError
from sweep.common.units import SIZE, TIME, Dimension
from sweep.traces.tables import Table

ROLES = {"start": TIME, "duration": TIME, "end": TIME, "bytes": SIZE}


@dataclass(frozen=True)
class Format:
    """Each role's names, the likeliest first, in lower case and without punctuation. `+` adds columns."""

    name: str
    sign: str
    """Names, one of which the table must have."""
    start: str
    duration: str
    end: str
    bytes: str
    duration_unit: str = "s"


_FORMATS = (
    Format("nfdump", "ibyt", "ts", "td", "te", "ibyt+obyt ibyt"),
    Format(
        "nfdump",
        "firstseen datefirstseen dateflowstart",
        "firstseen datefirstseen dateflowstart",
        "duration",
        "lastseen datelastseen dateflowend",
        "inbyte+outbyte inbytes+outbytes inbyte inbytes bytes",
    ),
    # orig_bytes and resp_bytes count only the payload, and for TCP are taken from sequence numbers.
    Format("Zeek's conn.log", "origipbytes", "ts", "duration", "", "origipbytes+respipbytes"),
    Format("Argus", "totbytes srcbytes", "starttime", "dur", "lasttime", "totbytes srcbytes+dstbytes"),
    Format(
        "SiLK's rwcut",
        "stime stimemsec",
        "stime stimemsec",
        "duration dur durat durmsec",
        "etime etimemsec",
        "bytes",
    ),
    Format("an AWS VPC flow log", "interfaceid logstatus", "start", "", "end", "bytes"),
    Format(
        "CICFlowMeter",
        "flowduration",
        "timestamp",
        "flowduration",
        "",
        "totlenfwdpkts+totlenbwdpkts totallengthoffwdpackets+totallengthofbwdpackets "
        "totallengthoffwdpacket+totallengthofbwdpacket",
        "us",
    ),
    Format(
        "Wireshark's CSV",
        "no framelen",
        "time frametimeepoch frametimerelative frametime",
        "",
        "",
        "length framelen",
    ),
)
_PLAIN = Format(
    "a table",
    "",
    "start starttime starttimestamp startdate started startedat starts startts relstart begin begintime "
    "flowstart flowstarttime timeflowstart firstseen timefirst first stime timestamp datetime date+time time "
    "ts t epoch arrival arrivaltime date bin",
    "duration dur flowduration elapsed elapsedtime td",
    "end endtime endtimestamp enddate ended endedat endts stop stoptime finish flowend flowendtime "
    "timeflowend lastseen timelast last etime te",
    "bytes totalbytes bytestotal totbytes octets doctets octetdeltacount bytecount numbytes nbytes "
    "flowbytes size flowsize packetsize pktsize length len packetlength originallength framelength volume",
    "",
)
_IN_BRACKETS = re.compile(r"\s*[(\[](?:in |epoch |unix )?(?=([^()\[\]]*)[)\]]$)")
_LAST_WORDS = re.compile(r"(?:[ _/.-]+(?:in[ _])?|(?<=[a-z])(?=[A-Z]))(?=([^\W\d_]+)$)")
_OF_A_FLOW = re.compile(r"duration|elapsed|finish|^(?:dur|end|ended|stop|stopped|last|seconds|secs)$")
"""A word in a column's name which suggests that the rows last a while."""


@dataclass(frozen=True)
class Choice:
    """The columns of one role."""

    columns: tuple[int, ...]
    label: str
    unit: str = ""
    """Empty if neither the name, the format nor the user gives one."""


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())


def quoted(text: object) -> str:
    """Text from a file, briefly, and without what could steer a terminal."""
    return "`" + "".join(letter if letter.isprintable() else "?" for letter in str(text)[:60]) + "`"


def _stem_and_unit(name: str, dimension: Dimension) -> tuple[str, str]:
    """Such as "duration" and "ms", from `Duration (ms)`, `duration_ms` or `durationMs`."""
    name = unicodedata.normalize("NFKC", name).strip()
    if len(name) > 1 and dimension.knows(name) and key(name) not in ("min", "day", "hour", "minute"):
        return "bin" if dimension is TIME else "bytes", name
    for found in (*_IN_BRACKETS.finditer(name), *_LAST_WORDS.finditer(name)):
        stem, unit = name[: found.start()], found[1]
        if dimension.knows(unit):
            return key(stem), unit
        if key(unit) in ("utc", "gmt", "epoch", "unix"):
            return key(stem), ""
    return key(name), ""


def find_column(table: Table, name: str, option: str) -> int:
    """By its name, or its place counted from 1."""
    for same in (str.strip, key):
        found = [i for i, known in enumerate(table.names) if same(known) == same(name)]
        if len(found) > 1:
            raise SpecError(f"{table.name} has {len(found)} columns {quoted(name)}. Give {option} a number.")
        if found:
            return found[0]
    if name.strip() in map(str, range(1, len(table.names) + 1)):
        return int(name) - 1
    raise SpecError(f"{option}: {table.name} has no column {quoted(name)}. {_listing(table)}")


def _listing(table: Table) -> str:
    return f"Its columns are {', '.join(map(quoted, table.names[:50]))}{', …' * (len(table.names) > 50)}."


def _choice(table: Table, role: str, columns: tuple[int, ...], unit: str = "") -> Choice:
    units = {unit or _stem_and_unit(table.names[i], ROLES[role])[1] for i in columns}
    label = " + ".join(quoted(table.names[i]) for i in columns)
    if len({unit.lower() for unit in units} - {""}) > 1:
        raise SpecError(f"The columns {label} have different units. Give --{role} columns of one unit.")
    return Choice(columns, label, max(units))


def _named(table: Table, role: str, text: str) -> Choice:
    """COLUMN, or COLUMN+COLUMN, and then perhaps :UNIT. A duration may also be one time for all rows."""
    if text in table.names:
        return _choice(table, role, (find_column(table, text, f"--{role}"),))
    if (
        role == "duration"
        and (found := re.fullmatch(r"[\d.]+ ?(\D+)|0", text))
        and TIME.knows(found[1] or "s")
    ):
        return Choice((), text)
    names, _, unit = text.rpartition(":")
    if not names or not ROLES[role].knows(unit.strip()):
        names, unit = text, ""
    columns = tuple(find_column(table, name, f"--{role}") for name in names.split("+"))
    return _choice(table, role, columns, unit.strip())


def _recognised(table: Table, role: str, known: str) -> Choice | None:
    keys = [{key(name), _stem_and_unit(name, ROLES[role])[0]} for name in table.names]
    for names in known.split():
        found = [[i for i, spellings in enumerate(keys) if name in spellings] for name in names.split("+")]
        if all(found):
            if any(len(columns) > 1 for columns in found):
                raise SpecError(
                    f"{table.name} has several columns that could be the {role}. Choose one with --{role}, "
                    f"by its name or number. {_listing(table)}"
                )
            return _choice(table, role, tuple(columns[0] for columns in found))
    return None


def choose_columns(table: Table, named: Mapping[str, str]) -> tuple[str, dict[str, Choice]]:
    """The format's name, and the columns of each role that the table has. `named` are the user's choices."""
    keys = set(map(key, table.names))
    for format in (*(known for known in _FORMATS if keys & set(known.sign.split())), _PLAIN):
        chosen = {}
        for role in ROLES:
            if role in named:
                chosen[role] = _named(table, role, named[role])
            elif choice := _recognised(table, role, getattr(format, role) or getattr(_PLAIN, role)):
                chosen[role] = choice
        if {"start", "bytes"} <= chosen.keys():
            break
    if table.names == ["1", "2"]:
        chosen = {"start": _choice(table, "start", (0,)), "bytes": _choice(table, "bytes", (1,))} | chosen
    if missing := [f"--{role}" for role in ("start", "bytes") if role not in chosen]:
        raise SpecError(
            f"Cannot tell which columns of {table.name} to read. Name them with {' and '.join(missing)}, and "
            f"for flows with --duration or --end. {_listing(table)}"
        )
    if not {"duration", "end"} & chosen.keys():
        taken = {i for choice in chosen.values() for i in choice.columns}
        for name in (name for i, name in enumerate(table.names) if i not in taken):
            if any(_OF_A_FLOW.search(word.lower()) for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)):
                raise SpecError(
                    f"{quoted(name)} may be the flows' duration or end. Name it with --duration or --end, or "
                    "give --duration 0s if the rows are packets."
                )
    if "end" in named and "duration" not in named:
        chosen.pop("duration", None)
    duration = chosen.get("duration")
    if (
        duration
        and not duration.unit
        and ("duration" not in named or key(named["duration"]) in format.duration.split())
    ):
        chosen["duration"] = replace(duration, unit=format.duration_unit)
    return table.kind or format.name, chosen
