import gzip
import json
import os
import random
import shutil
import signal
from collections import Counter
from pathlib import Path

import pytest

from tests.cli.logs import append, write
from tests.support import wait_until


@pytest.fixture
def poll(tail):
    """Gives what each poll adds."""
    write("log", "old\n")
    follower = tail("log")
    seen = follower.read

    def poll(after_s=0.25):
        follower.poll(after_s)
        new = follower.read - seen
        seen.update(new)
        return sorted(new.elements())

    assert seen == {"old": 1}
    return poll


def test_a_line_counts_once_it_is_whole(poll):
    append("log", "a\nha")
    assert poll() == ["a"]
    assert poll(1_000) == []
    append("log", "lf\n")
    assert poll() == ["half"]


def test_rotation_by_renaming_loses_nothing_from_either_file(poll):
    append("log", "before\n")
    Path("log").rename("log.1")
    assert poll() == ["before"]
    write("log", "new\n")
    assert poll() == ["new"]
    append("log.1", "straggler\nunfinished")
    assert poll() == ["straggler"]
    assert poll(100) == ["unfinished"]
    append("log", "later\n")
    assert poll() == ["later"]


@pytest.mark.parametrize("content", ["", "a\n", "new\n", "longer than before\n"])
def test_rotation_by_truncation(poll, content):
    write("log", content)
    assert poll() == content.splitlines()
    append("log", "next\n")
    assert poll() == ["next"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_command_follows_until_a_signal_and_sends_the_rest(start, client, stop):
    write("log", "a\n")
    write("log.1", "b\n")
    write("log.2.gz", gzip.compress(b"c\n"))
    process = start("send log log.1 log.2.gz --stream s --follow --json")
    wait_until(lambda: [each.n for each in client.streams()] == [3], "the existing lines")
    Path("log").rename("log.1")
    write("log", "d\n")
    wait_until(lambda: client.entropy("s").n >= 4, "the new file")
    append("log", "e\n")
    process.send_signal(stop)
    output, errors = process.communicate(timeout=30)
    assert (process.returncode, errors, json.loads(output)["accepted"]) == (0, b"", 5)
    assert dict(client.counts("s")) == Counter("abcde")


def test_skipping_what_exists_keeps_the_header(start, client):
    write("log.csv", "user,ms\nold,1\n")
    start("send log.csv --stream s --field user --follow --skip-existing")

    def arrived():
        append("log.csv", "new,2\n")
        return client.streams()

    wait_until(arrived, "a new line")
    assert list(dict(client.counts("s"))) == ["new"]


def pack(name):
    write(f"{name}.gz", gzip.compress(Path(name).read_bytes()))
    Path(name).unlink()


def copy_and_truncate(content):
    shutil.copy("log", "log.1")
    write("log", content)


def test_a_named_file_is_followed_whatever_its_name_looks_like(tail):
    names = ["web.log", "web.1.log", "web.log.1", "web-20260131.log"]
    for name in names:
        write(name, "")
    follower = tail(*names)
    for turn in range(2):
        for name in names:
            append(name, f"{name} {turn}\n")
        follower.poll(100)
    assert follower.read == Counter(f"{name} {turn}" for name in names for turn in range(2))


def test_another_log_with_a_name_like_a_copy_is_left_alone(tail):
    write("web.log", "mine\n")
    write("web.1.log", "other\n")
    follower = tail("web.log")
    append("web.1.log", "another\n")
    follower.poll_for_a_while()
    assert follower.read == {"mine": 1}


def test_a_backup_beside_a_log_takes_none_of_its_lines(tail):
    write("log.bak", "a\n")
    write("log", "a\nb\n")
    follower = tail("log")
    follower.poll_for_a_while()
    assert follower.read == Counter("ab")


def test_a_glob_finds_tomorrows_file_and_no_copy(tail):
    follower, names = (
        tail("*.log*", "later"),
        ["2026-01-01.log", "2026-01-02.log", "later", "a.log"],
    )
    assert follower.states == {"later": "waiting"}
    for name in names:
        write(name, f"{name}\n")
        follower.poll()
    assert follower.states == dict.fromkeys(names, "following")
    Path("a.log").rename("a-renamed.log")
    shutil.copy("2026-01-01.log", "2026-01-01.log.1")
    pack("2026-01-02.log")
    follower.poll_for_a_while()
    assert follower.read == Counter(names)


@pytest.mark.parametrize("header", ["", "user,ms\n", "ms,user\n"])
def test_a_table_keeps_its_header_and_its_last_rows_through_truncation(tail, header):
    write("log", "user,ms\nold,old\n")
    follower = tail("log", fields=("user",))
    append("log", "unseen,1\n")
    row = "2,{}\n" if header.startswith("ms") else "{},2\n"
    copy_and_truncate(header + row.format("new"))
    follower.poll()
    append("log", row.format("later"))
    follower.restart()
    assert follower.read == Counter(["old", "unseen", "new", "later"])


def rotate_twice():
    Path("log").rename("log.2")
    pack("log.2")
    write("log.1", "user,ms\nbetween,1\n")
    write("log", "user,ms\nnew,1\n")


@pytest.mark.parametrize(
    ("meanwhile", "more"),
    [
        (lambda: None, []),
        (lambda: Path("log").rename("log-old"), []),
        (lambda: (Path("log").rename("log.1"), write("log", "user,ms\nnew,1\n")), ["new"]),
        (lambda: copy_and_truncate("new,1\n"), ["new"]),
        (lambda: (pack("log"), write("log", "user,ms\nnew,1\n")), ["new"]),
        (rotate_twice, ["between", "new"]),
    ],
    ids=["nothing", "moved", "renamed", "truncated", "compressed", "twice, and compressed"],
)
@pytest.mark.parametrize("host", ["same", "another"])
def test_a_restart_reads_exactly_what_was_missed(tail, monkeypatch, meanwhile, more, host):
    """A container comes back under another name."""
    monkeypatch.setattr("socket.gethostname", lambda: "same")
    write("log.9", "user,ms\nancient,1\n")
    write("log", "user,ms\nold,1\nha")
    follower = tail("log", fields=("user",), skip_existing=True)
    append("log", "lf,1\n")
    follower.poll()
    append("log", "missed,1\n")
    pack("log.9")
    meanwhile()
    monkeypatch.setattr("socket.gethostname", lambda: host)
    follower.restart()
    assert follower.read == Counter(["half", "missed", *more])


def test_each_host_of_a_fleet_has_its_own_first_start(tail, monkeypatch):
    for host in "ab":
        monkeypatch.setattr("socket.gethostname", lambda host=host: host)
        Path("log").unlink(missing_ok=True)
        write("log", f"old of {host}\n")
        follower = tail("log", skip_existing=True)
        append("log", f"{host}\n")
        follower.poll()
    assert follower.read == Counter("ab")


def test_what_was_skipped_can_be_sent_later(tail, run):
    write("log", "a\nb\n")
    follower = tail("log", skip_existing=True)
    append("log", "c\n")
    follower.poll()
    run("send log --stream s")
    follower.restart()
    assert follower.read == Counter("abc")


def test_a_send_and_two_followers_share_one_log(tail, run):
    rng, written, followers = random.Random(0), Counter(), [tail("log"), tail("log", "other")]
    looks = [each.poll for each in followers] + [lambda: run("send log --stream s")]
    for turn in range(30):
        lines = [f"{turn}.{number}" for number in range(rng.choice([1, 5, 3_000]))]
        append("log", "".join(f"{line}\n" for line in lines))
        written.update(lines)
        rng.choice(looks)()
    assert followers[0].read == written


def test_a_bad_file_stops_no_other_and_shows_until_it_is_mended(tail, client, service, capsys):
    write("bad.log", b"PK\x03\x04 an archive\n")
    write("good.log", "a\n")
    follower = tail("*.log")
    append("good.log", "b\n")
    follower.poll_for_a_while()
    assert follower.read == Counter("ab")
    assert follower.states == {"bad.log": "failing", "good.log": "following"}
    bad = client.status().files[0]
    assert ("zip archive" in bad.problem, bad.unread_bytes) == (True, 16)
    failing = f'entropyd_file_failing{{host="{bad.host}",path="{bad.path}"}} 1\n'
    assert failing in service.http.get("/metrics").text
    assert capsys.readouterr().err.count("bad.log") == 1
    write("bad.log", "c\n")
    follower.poll_for_a_while()
    assert (follower.read, follower.states["bad.log"]) == (Counter("abc"), "following")


def test_a_name_that_is_not_text_is_followed(tail):
    write(os.fsdecode(b'caf\xe9"\n.log'), "a\n")
    follower = tail("*.log")
    follower.restart()
    assert (follower.read, list(follower.states.values())) == ({"a": 1}, ["following"])


@pytest.mark.parametrize("look", ["poll", "restart"])
def test_the_next_file_has_the_date_order_of_the_last(tail, client, look):
    write("log", "at,user\n11/30/2025 10:00,ada\n")
    follower = tail("log", fields=("user",), time_field="at")
    Path("log").rename("log.1")
    write("log", "at,user\n12/01/2025 10:00,bob\n")
    getattr(follower, look)()
    days = [f"{point.start:%m-%d}" for point in client.history("s").points if point.n]
    assert days == ["11-30", "12-01"]


def test_kills_lose_and_double_nothing(start, client, proxy):
    rng, written = random.Random(0), Counter()
    line = f"send log --stream s --follow --url 127.0.0.1:{proxy.port}"
    for run in range(5):
        for burst in range(3):
            names = [f"{run}.{burst}.{rng.randrange(50)}" for _ in range(300)]
            append("log", "".join(f"{name}\n" for name in names))
            written.update(names)
            if not burst:
                # The request is stored, and its sender is killed before it learns so.
                proxy.drop_next_reply(names[0].encode())
                process = start(line)
                wait_until(lambda run=run: proxy.dropped > run, "a lost reply")
        process.kill()
        process.wait()
    process = start(line)
    wait_until(lambda: client.entropy("s").n >= written.total(), "the rest")
    process.terminate()
    assert process.wait(30) == 0
    assert dict(client.counts("s")) == written
