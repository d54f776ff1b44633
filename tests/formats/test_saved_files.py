"""However a file was saved or compressed, it gives the clean file's result."""

import codecs
import gzip
import json
import zlib

import pytest
import zstandard

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.formats import Options, read_body
from tests.formats.helpers import T0, counted, read, refusal

USERS = ["Zoë", "€uro", "Zoë", "ann"]
RECORDS = [{"time": f"2026-01-01T00:00:0{n}Z", "user": user} for n, user in enumerate(USERS)]
EXPECTED = {"": {T0 + n: {user: 1} for n, user in enumerate(USERS)}}
FIELDS = {"fields": ("user",), "time_field": "time"}


def each(template):
    return "".join(template.format(n=n, **record) + "\n" for n, record in enumerate(RECORDS))


CSV = "time,user\n" + each("{time},{user}")
SAMPLES = {
    "json": json.dumps(RECORDS, ensure_ascii=False, indent=2) + "\n",
    "json lines": each('{{"time": "{time}", "user": "{user}"}}'),
    "csv": CSV,
    "tsv": CSV.replace(",", "\t"),
    "logfmt": each("time={time} user={user}"),
    "access": each('::1 - {user} [01/Jan/2026:00:00:0{n} +0000] "GET / HTTP/1.1" 200 1'),
    "spaces": CSV.replace(",", "  "),
    "w3c": "#Version: 1.0\n#Fields: date time user\n" + each("2026-01-01 00:00:0{n} {user}"),
    "syslog": each("<14>1 {time} gw app - - - user={user}"),
    "cri": each('{time} stdout F {{"user": "{user}"}}'),
    "docker": each('{{"log": "user={user}\\n", "stream": "stdout", "time": "{time}"}}'),
    "cef": each("CEF:0|a|b|1|2|c|3|user={user} time={time}"),
    "semicolons": CSV.replace(",", ";"),
    "title": "Logins, January\n,\n" + CSV,
    "title that is a column's name": "User\n\n" + CSV,
    "export notes": "# Exported: today\n# Source: here\n" + CSV,
    "header in capitals": CSV.replace("time,user", " TIME , User "),
    "all quoted": '"time","user"\n' + each('"{time}","{user}"'),
    "spaces and spare columns": "time, user,\n" + each("{time}, {user},") + ",,\n,,\n",
    "columns reversed": "user,note,time\n" + each("{user},x,{time}"),
    "code fence": f"```csv\n{CSV}```\n",
    "dotted dates": "time;user\n" + each("01.01.2026 00:00:0{n};{user}"),
    "american dates": "time,user\n" + each("1/1/2026 12:00:0{n} AM,{user}"),
}


def raw_deflate(data):
    return zlib.compress(data, wbits=-15)


def in_two(compress):
    return lambda data: compress(data[:9]) + compress(data[9:])


SAVES = {
    "clean": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "crcrlf": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n  \n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}
COMPRESSIONS = {
    "gzip": (gzip.compress, "gzip"),
    "gzip unlabelled": (gzip.compress, None),
    "gzip mislabelled": (gzip.compress, "deflate"),
    "gzip members": (in_two(gzip.compress), " GZIP"),
    "gzip padded": (lambda data: gzip.compress(data) + bytes(512), "x-gzip"),
    "zlib": (zlib.compress, "deflate"),
    "zlib unlabelled": (zlib.compress, None),
    "raw deflate": (raw_deflate, "deflate"),
    "zstd": (zstandard.compress, "zstd"),
    "zstd frames": (in_two(zstandard.compress), "identity"),
}
each_compression = pytest.mark.parametrize(
    ("compress", "label"), COMPRESSIONS.values(), ids=list(COMPRESSIONS)
)


@pytest.mark.parametrize("save", SAVES.values(), ids=list(SAVES))
def test_every_sample_saved_every_way(save):
    for name, sample in SAMPLES.items():
        batch = read(save(sample), **FIELDS)
        assert (name, batch.streams, batch.errors) == (name, EXPECTED, [])
    assert counted(save(each("{user}"))) == {"Zoë": 2, "€uro": 1, "ann": 1}


def test_a_line_in_windows_1252_leaves_the_rest_utf8():
    assert counted(b"caf\xe9\n\xff\x81\ncaf\xc3\xa9\n") == {"café": 2, "ÿ\x81": 1}
    assert counted(b'["caf\xe9", "caf\xc3\xa9"]') == {"café": 2}


def test_invalid_bytes_stay_apart_in_a_named_encoding():
    counts = counted(b"caf\xe9\ncaf\xe8\ncaf\xc3\xa9\ncaf\\xe9\n", encoding="utf-8")
    assert len(counts) == 4
    assert sum(symbol.startswith("caf\\xe9…") for symbol in counts) == 1


def test_windows_1252_that_is_utf8_by_chance():
    assert counted("„Gruß“".encode("cp1252")) == {"„Gruß“": 1}


def test_the_first_other_byte_may_come_late():
    assert counted(b"a\n" * 100_000 + b"\xe9") == {"a": 100_000, "é": 1}


def test_a_named_encoding_is_obeyed_and_a_charset_is_a_hint():
    assert counted("да".encode("cp1251"), encoding="windows-1251") == {"да": 1}
    assert counted("日本".encode("utf-16-le"), encoding="utf-16") == {"日本": 1}
    assert counted("да".encode("cp1251"), content_type="text/plain; charset=cp1251") == {"да": 1}
    assert counted("é", content_type="text/plain; charset=ISO-8859-1") == {"é": 1}
    assert "é" not in counted(b"\xe9", encoding="utf-8")


@pytest.mark.parametrize(
    ("body", "label", "cause"),
    [
        (b"PK\x03\x04....", None, "workbook"),
        (b"BZh91AY&SY....", None, "bzip2"),
        (gzip.compress(gzip.compress(b"a")), None, "still compressed"),
        (b"\x92\x01\x81\xa1a\x01", "application/msgpack", "send JSON"),
    ],
    ids=range(4),
)
def test_binary_input_is_named(body, label, cause):
    error = refusal(body, content_type=label)
    assert error.code == Code.UNREADABLE_BODY
    assert cause in error.detail


@each_compression
def test_compressed_bodies(compress, label):
    body = compress(CSV.encode())
    assert read_body(body, Options(**FIELDS), label).streams == EXPECTED


@each_compression
def test_a_compressed_body_is_held_to_the_limit(compress, label):
    options = Options(limits=Limits(max_body_bytes=1000))
    assert read_body(compress(b"a\n" * 500), options, label).records == 500
    with pytest.raises(EntropydError) as caught:
        read_body(compress(b"a\n" * 500 + b"a"), options, label)
    assert caught.value.code == Code.BODY_TOO_LARGE


@pytest.mark.parametrize(
    ("body", "label", "cause"),
    [
        (gzip.compress(b"abc")[:-1], "gzip", "cut short"),
        (gzip.compress(b"abc") + b"junk", None, "gzip data"),
        (zlib.compress(b"abc")[:-1], "deflate", "cut short"),
        (zlib.compress(b"abc" * 50)[:-1], None, "cut short"),
        (zstandard.compress(b"abc")[:-1], None, "cut short"),
        (b"plain", "gzip", "gzip data"),
        (b"plain", "zstd", "zstd data"),
        (b"plain", "br", "use gzip, deflate or zstd"),
    ],
    ids=range(8),
)
def test_damaged_compression_is_refused(body, label, cause):
    with pytest.raises(EntropydError, match=cause) as caught:
        read_body(body, Options(), label)
    assert caught.value.code == Code.UNREADABLE_BODY
