import gzip
import json
import random
import shutil
import signal
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from entropyd.cli.following import open_log
from entropyd.cli.following.follower import LINGER_S, Follower
from entropyd.formats import Options
from tests.cli.logs import append, write
from tests.support import wait_until


def symbols(parts):
    tallies = (part.batch.streams.get("", {}) for part in parts)
    return sorted(sum((Counter(tally.get(None)) for tally in tallies), Counter()).elements())


@pytest.fixture
def follower():
    with ExitStack() as stack:
        yield lambda *given, **options: stack.enter_context(
            closing(Follower(list(given), Options(**options), lambda _: None))
        )


@pytest.fixture
def poll(follower):
    write("log", "old\n")
    tail = follower("log")
    assert symbols(tail.poll(0)) == ["old"]
    return lambda now=0: symbols(tail.poll(now))


def test_a_line_counts_once_it_is_whole(poll):
    append("log", "a\nha")
    assert poll() == ["a"]
    assert poll() == []
    append("log", "lf\n")
    assert poll() == ["half"]


def test_rotation_by_renaming_loses_nothing_from_either_file(poll):
    append("log", "before\n")
    Path("log").rename("log.1")
    assert poll(1_000) == ["before"]
    write("log", "new\n")
    assert poll(2_000) == ["new"]
    append("log.1", "straggler\nunfinished")
    assert poll(2_001) == ["straggler"]
    assert poll(2_002 + LINGER_S) == ["unfinished"]
    append("log", "later\n")
    assert poll(9_000) == ["later"]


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


def test_only_a_number_or_a_date_makes_a_name_a_rotated_copy(follower):
    names = ["mail", "mail.err", "mail-2", "mail.1", "mail-20260131"]
    for name in names:
        write(name, "")
    tail = follower(*names)
    assert symbols(tail.begin(skip_existing=False)) == []
    for name in names:
        append(name, f"{name}\n" if name in names[:3] else "mail\n")
    assert symbols(tail.poll(0)) == sorted(names[:3])


def test_a_glob_finds_tomorrows_file_and_no_copy(follower):
    tail = follower("*.log*", "later")
    assert symbols(tail.poll(0)) == []
    for name in "2026-01-01.log", "2026-01-02.log", "later", "a.log":
        write(name, "same\n")
        assert symbols(tail.poll(0)) == ["same"]
    Path("a.log").rename("a-renamed.log")
    shutil.copy("2026-01-01.log", "2026-01-01.log.1")
    pack("2026-01-02.log")
    assert symbols(tail.poll(1)) == symbols(tail.poll(1_000)) == []


@pytest.mark.parametrize("header", ["", "user,ms\n", "ms,user\n"])
def test_a_table_keeps_its_header_and_its_last_rows_through_truncation(follower, header):
    write("log", "user,ms\nold,old\n")
    tail = follower("log", fields=("user",))
    assert symbols(tail.poll(0)) == ["old"]
    append("log", "unseen,1\n")
    copy_and_truncate(header + ("2,new\n" if header.startswith("ms") else "new,2\n"))
    assert symbols(tail.poll(0)) == ["new", "unseen"]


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
def test_a_restart_reads_exactly_what_was_missed(follower, meanwhile, more):
    write("log.9", "user,ms\nancient,1\n")
    write("log", "user,ms\nold,1\nha")
    first = follower("log", "log.*", fields=("user",))
    assert symbols([*first.begin(skip_existing=False), *first.poll(0)]) == ["ancient", "old"]
    append("log", "lf,1\n")
    pack("log.9")
    meanwhile()
    second = follower("log", "log.*", fields=("user",))
    assert symbols([*second.resume(first.progress, 0), *second.poll(0)]) == sorted(["half", *more])


@pytest.mark.parametrize("line", ['{{"user": "{}"}}\n', "user={}\n"])
def test_a_restart_in_a_long_log_does_not_read_it_all(follower, monkeypatch, line):
    monkeypatch.setattr(open_log, "_REREAD_BYTES", 70_000)
    write("log", "".join(map(line.format, range(25_000))) + line.format("half")[:-5])
    first = follower("log", fields=("user",))
    assert len(symbols(first.poll(0))) == 25_000
    append("log", line.format("half")[-5:])
    second = follower("log", fields=("user",))
    assert symbols([*second.resume(first.progress, 0), *second.poll(0)]) == ["half"]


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
    assert b"another entropyd" in start(line).communicate(timeout=30)[1]
    process.terminate()
    assert process.wait(30) == 0
    assert dict(client.counts("s")) == written
