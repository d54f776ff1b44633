"""Rotations while the follower is stopped, or is waiting for the service."""

import gzip
import json
import os
import random
import sqlite3
import subprocess
import time
from collections import Counter
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import pytest

from tests.cli.logs import append, write
from tests.cli.rotating import RotatingLog
from tests.support import wait_until

MODES = pytest.mark.parametrize("copytruncate", [False, True], ids=["create", "copytruncate"])
OUTAGES = pytest.mark.parametrize("outage", ["wait", "restart"])


@pytest.mark.parametrize("seed", range(60))
def test_every_line_is_read_once_whenever_the_follower_looks(tail, seed, capsys):
    rng = random.Random(seed)
    log = RotatingLog(
        copytruncate=rng.random() < 0.5,
        dated=rng.random() < 0.5,
        suffix=rng.choice(["", ".gz", ".zst", ".xz"]),
        delay=rng.random() < 0.5,
    )
    log.add(5)
    log.rotate()
    given = rng.choice(["log", "log*"])
    unwanted = log.written.copy() if given == "log" else Counter()
    follower, alertness = tail(given), rng.choice([0.03, 0.2, 0.8])
    looks = [follower.poll, follower.poll_for_a_while, follower.wait, follower.restart]

    def maybe_look():
        if rng.random() < alertness:
            rng.choice(looks)()

    for _ in range(6):
        for _ in range(2):
            log.add(rng.choice([0, 0, 1, 30, 1_700]))
            maybe_look()
        for _ in log.rotation_steps():
            maybe_look()
    for look in rng.choice([follower.wait, follower.restart]), follower.wait, follower.restart:
        look()
        assert follower.read == log.written - unwanted
    assert capsys.readouterr().err == ""


@MODES
@OUTAGES
def test_lines_that_are_gone_for_good_are_reported_once(tail, capsys, copytruncate, outage):
    log = RotatingLog(copytruncate=copytruncate, suffix=".gz", keep=2)
    log.add(10)
    follower, lots = tail("log"), []
    for _ in range(4):
        lots.append(log.add(10))
        log.rotate()
    getattr(follower, outage)()
    follower.wait()
    is_still_open = outage == "wait" and not copytruncate
    lost = lots[1] if is_still_open else lots[0] + lots[1]
    assert follower.read == log.written - Counter(lost)
    [warning] = capsys.readouterr().err.splitlines()
    assert "lost" in warning


@OUTAGES
@pytest.mark.parametrize(
    ("name", "packed"),
    [
        ("log.1.zip", lambda data: b"PK\x03\x04" + data),
        ("log.1.gz", lambda data: gzip.compress(data)[:-20]),
    ],
)
@pytest.mark.parametrize("lines", [10, 50_000])
def test_a_copy_that_cannot_be_read_is_named_and_read_once_it_can_be(
    tail, capsys, outage, name, packed, lines
):
    write("log", "old\n")
    follower = tail("log")
    Path("log").rename("log.2")
    missed = b"".join(b"missed-%d\n" % number for number in range(lines))
    write(name, packed(missed))
    write("log", "new\n")
    getattr(follower, outage)()
    follower.poll_for_a_while()
    assert follower.read == Counter(["old", "new"])
    assert capsys.readouterr().err.count(name) == 1
    write("log.1", missed)
    follower.poll_for_a_while()
    assert follower.read.total() == 2 + lines


@OUTAGES
def test_missed_rows_get_the_header_that_truncation_took(tail, outage):
    write("log", "ms,user\n1,old\n")
    follower = tail("log", fields=("user",))
    write("log.2", "ms,user\n1,old\n2,unseen\n")
    write("log.1", "3,missed\n")
    write("log", "4,new\n")
    getattr(follower, outage)()
    assert follower.read == Counter(["old", "unseen", "missed", "new"])


@OUTAGES
@pytest.mark.parametrize("start", [b"#" * 2_000 + b"\n", bytes(100_000)], ids=["banner", "hole"])
def test_files_that_start_alike_are_told_apart(tail, outage, start):
    """A writer that does not append leaves a hole where its log was truncated."""
    write("log.1", start + b"ancient\n")
    write("log", start + b"old\n")
    follower = tail("log")
    Path("log.1").rename("log.3")
    write("log.2", start + b"old\nunseen\n")
    write("log.1", start + b"missed\n")
    write("log", start + b"new\n")
    getattr(follower, outage)()
    words = Counter({word: n for word, n in follower.read.items() if not word.startswith("#")})
    assert words == Counter(["old", "unseen", "missed", "new"])


@OUTAGES
@pytest.mark.parametrize("lines", [100, 2_000])
def test_lines_between_the_copy_and_the_truncation_double_nothing(tail, capsys, outage, lines):
    log = RotatingLog()
    follower = tail("log")
    log.add(lines)
    write("log.1", Path("log").read_bytes())
    log.add(3)
    follower.poll()
    write("log", "")
    follower.poll()
    getattr(follower, outage)()
    assert (follower.read, capsys.readouterr().err) == (log.written, "")


@MODES
def test_two_rotations_between_two_polls(tail, copytruncate):
    log = RotatingLog(copytruncate=copytruncate)
    log.add(1)
    follower = tail("log")
    for _ in range(2):
        log.add(1)
        log.rotate()
    follower.poll()
    follower.poll()
    assert follower.read == log.written


def test_a_closed_copy_that_grows_gives_only_its_new_lines(tail):
    write("log", "old\n")
    follower = tail("log")
    Path("log").rename("log.1")
    write("log", "new\n")
    follower.poll()
    follower.wait()
    append("log.1", "straggler\n")
    follower.poll_for_a_while()
    assert follower.read == Counter(["old", "new", "straggler"])


@OUTAGES
@pytest.mark.parametrize("given", ["*.log", "*.log*"])
def test_daily_logs_that_were_compressed_meanwhile(tail, capsys, outage, given):
    write("app-2026-01-01.log.gz", gzip.compress(b"ancient\n"))
    write("app-2026-01-02.log", "old\n")
    follower = tail(given)
    before = follower.read.copy()
    append("app-2026-01-02.log", "unseen\n")
    Path("app-2026-01-02.log").unlink()
    write("app-2026-01-02.log.gz", gzip.compress(b"old\nunseen\n"))
    write("app-2026-01-03.log.gz", gzip.compress(b"missed\n"))
    write("app-2026-01-04.log", "new\n")
    getattr(follower, outage)()
    assert follower.read - before == Counter(["unseen", "missed", "new"])
    assert capsys.readouterr().err == ""


@OUTAGES
def test_a_link_is_rotated_where_it_leads(tail, outage):
    Path("pod").mkdir()
    write("pod/0.log", "old\n")
    Path("app.log").symlink_to("pod/0.log")
    follower = tail("app.log")
    Path("pod/0.log").rename("pod/0.log.20260101-100000")
    write("pod/0.log.20260101-110000.gz", gzip.compress(b"missed\n"))
    write("pod/0.log", "new\n")
    getattr(follower, outage)()
    assert follower.read == Counter(["old", "missed", "new"])


def test_no_old_copy_is_taken_up(tail):
    log, follower = RotatingLog(copytruncate=True), tail("log")
    write("log.50", "from an archive\n")
    os.utime("log.50", (0, 0))
    for _ in range(5):
        log.add(2)
        log.rotate()
        follower.wait()
    follower.restart()
    assert follower.read == log.written


def finish(process, client, log):
    wait_until(lambda: client.entropy("s").n >= log.written.total(), "every line", timeout_s=15)
    process.terminate()
    _, said = process.communicate(timeout=30)
    assert (process.returncode, dict(client.counts("s"))) == (0, log.written)
    assert b"lost" not in said


@MODES
def test_three_rotations_while_the_service_is_away(start, client, proxy, copytruncate):
    log = RotatingLog(copytruncate=copytruncate, suffix=".gz", delay=True)
    log.add(100)
    process = start(f"send log --stream s --follow --url 127.0.0.1:{proxy.port}")
    wait_until(lambda: [each.n for each in client.streams()] == [100], "the first lines")
    proxy.refuse()
    log.add(100)
    assert process.stderr.readline()  # It has begun to retry.
    for _ in range(3):
        log.rotate()
        log.add(100)
    proxy.restore()
    finish(process, client, log)


@OUTAGES
@pytest.mark.parametrize(
    "directives",
    [
        "create",
        "copytruncate",
        "create\ncompress\ndelaycompress",
        "copytruncate\ncompress\nolddir old",
        "create\ncompress\nolddir ../archive",
        "create\ncompress\ncompresscmd /usr/bin/xz\ncompressext .xz",
        "create\ncompress\ncompresscmd /usr/bin/bzip2\ncompressext .bz2",
        "create\ndateext\ndateformat -%Y%m%d-{turn}\nextension .log",
    ],
)
def test_logrotate_itself(tail, capsys, outage, directives):
    for folder in "logs/old", "archive":
        Path(folder).mkdir(parents=True, mode=0o755)
    log, written = Path("logs/web.log").absolute(), Counter()

    def add(turn):
        lines = [f"line {turn}.{number}" for number in range(50)]
        append(log, "".join(f"{line}\n" for line in lines))
        written.update(lines)

    def rotate(turn):
        write("conf", f"{log} {{\nrotate 9\n{directives.replace('{turn}', f'{turn:02}')}\n}}\n")
        Path("conf").chmod(0o644)
        subprocess.run(["/usr/sbin/logrotate", "--force", "--state", "state", "conf"], check=True)

    add(0)
    follower = tail(str(log))
    for turn in range(1, 6):
        add(turn)
        rotate(turn)
        if turn in (2, 5):
            add(-turn)
            getattr(follower, outage)()
            assert follower.read == written
    assert capsys.readouterr().err == ""


def test_positions_of_release_1_1_0_are_taken_over_with_what_was_unconfirmed(start, client):
    def digest(data):
        return sha256(data).hexdigest()[:32]

    log = RotatingLog(suffix=".gz")
    sent = log.add(100)
    finished = digest(Path("log").read_bytes()[:1024])
    log.rotate()
    *confirmed, unconfirmed = sent + log.add(100)
    client.add("s", confirmed)
    read = Path("log").read_bytes()
    position = {"name": str(Path("log").absolute()), "inode": Path("log").stat().st_ino}
    position |= {"offset": len(read), "head": digest(read[:1024]), "mark": digest(read[-1024:])}
    position |= {"first_table": None, "last_table": None}
    progress = json.dumps({"positions": [position], "finished": [finished]}).encode()
    with closing(sqlite3.connect("old")) as old, old:
        old.execute("CREATE TABLE progress (saved_at REAL, json BLOB)")
        old.execute("INSERT INTO progress VALUES (?, ?)", (time.time() - 600, progress))
        old.execute("CREATE TABLE outbox (key TEXT, stream TEXT, body BLOB, events TEXT)")
        body = json.dumps({"symbol": unconfirmed}).encode()
        old.execute("INSERT INTO outbox VALUES ('key', 's', ?, '1')", [body])
    for _ in range(3):
        log.add(100)
        log.rotate()
    finish(start("send log --stream s --follow --position-file old"), client, log)
