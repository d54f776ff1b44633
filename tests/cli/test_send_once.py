"""A line of a file counts once in a stream, however often the file is sent."""

import gzip
import json
import random
from collections import Counter
from pathlib import Path

import pytest

from tests.cli.logs import access_log, append, counts_of, requests, write

LINE = "--prefix web --fields client,path"


def assert_has(client, sent, times=1):
    for field in "client", "path":
        assert dict(client.counts(f"web.{field}")) == counts_of(sent * times, field)


@pytest.mark.parametrize("lines", [3, 2_000])
def test_under_any_name_and_compression(run, client, lines):
    write("a", log := access_log(sent := requests(lines)))
    write("b.gz", gzip.compress(log))
    run(f"send a b.gz a {LINE}")
    again = run(f"send a {LINE}")
    assert "sent 0 events" in again.stdout
    assert "Counted before, and left out: lines of a. `send --again`" in again.stdout
    assert json.loads(run(f"send b.gz {LINE} --json").stdout)["bytes_counted_before"] == len(log)
    assert_has(client, sent)


@pytest.mark.parametrize("sizes", [(5, 20, 5), (5, 2_000, 5), (2_000, 1_500, 2_500)])
def test_a_grown_file_gives_its_new_lines_and_an_earlier_copy_none(run, client, sizes):
    sent = requests(max(sizes))
    for size in sizes:
        write("a", access_log(sent[:size]))
        run(f"send a {LINE}")
    assert_has(client, sent)


def test_again_and_deleting_each_count_it_anew(run, client):
    sent = requests(200)
    write("a", access_log(sent[:100]))
    run(f"send a {LINE}")
    run(f"send a {LINE} --again")
    write("a", access_log(sent))
    run(f"send a {LINE}")
    assert_has(client, sent[:100] + sent)
    client.delete("web.path")
    run(f"send a {LINE}")
    assert dict(client.counts("web.path")) == counts_of(sent, "path")
    assert client.entropy("web.client").n == 300


@pytest.mark.parametrize("shared", ["user\n", "user\n" + "same\n" * 3])
def test_files_that_begin_alike_both_count(run, client, shared):
    for name in "abab":
        write(name, f"{shared}{name}\n")
        run(f"send {name} --stream s --field user --format csv")
    assert Counter(dict(client.counts("s"))) == Counter(["a", "b", *shared.split()[1:] * 2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("rest", ["", "\nc\n", " and more\nc\n"])
def test_a_last_line_with_no_end_counts_once(run, client, rest, encoding):
    for content in "a\nb", f"a\nb{rest}", f"a\nb{rest}":
        write("log", content.encode(encoding))
        run("send log --stream s")
    assert dict(client.counts("s")) == Counter("abc" if rest else "ab")


@pytest.mark.parametrize("seed", range(6))
def test_streams_and_shards_that_stand_at_different_places(run, client, small_pieces, seed):
    rng, written = random.Random(seed), Counter()
    client.configure("p.k:h0", shards=3)
    for turn in range(5):
        rows = [(f"h{int(rng.expovariate(1))}", f"v{rng.randrange(99)}") for _ in range(700)]
        append("log", "".join(f"turn={turn} host={host} k={k}\n" for host, k in rows))
        written.update(rows)
        run("send log --prefix p --by host --fields", rng.choice(["k", "turn", "k,turn"]))
    run("send log --prefix p --by host --fields k")
    hosts = {host for host, _ in written}
    assert {(it, k): n for it in hosts for k, n in client.counts(f"p.k:{it}")} == written


@pytest.mark.parametrize("line", ['{{"user": "{}"}}\n', "user={}\n"])
def test_a_long_log_is_taken_up_near_its_end_with_true_line_numbers(run, client, monkeypatch, line):
    monkeypatch.setattr("entropyd.cli.sending.counting._RUN_UP_BYTES", 150_000)
    write("log", "".join(line.format(f"{number % 7:020}") for number in range(25_000)))
    run("send log --stream s --field user")
    append("log", line.format("new") + line.replace("user", "other"))
    assert "log:25002: " in run("send log --stream s --field user").stderr
    assert client.entropy("s").n == 25_001


def test_a_piece_too_large_for_one_call_moves_its_bookmark_last(run, client, monkeypatch):
    monkeypatch.setattr("entropyd.store.pacing.FILE_ENTRIES", 10)
    monkeypatch.setattr("entropyd.store.pacing.ENTRIES_A_CALL", 10)
    write("a", "".join(f"{number}\n" for number in range(95)))
    run("send a a --stream s")
    run("send a --stream s")
    assert client.entropy("s").n == 95


@pytest.mark.parametrize("shards", ["1", "3"])
def test_an_export_carries_what_was_read(run, client, shards):
    sent = requests(300)
    write("a", access_log(sent[:200]))
    run("send a --stream s --field path")
    run("export s --output saved")
    run("import t saved --shards", shards)
    write("a", access_log(sent))
    run("send a --stream t --field path")
    assert dict(client.counts("t")) == counts_of(sent, "path")


def test_a_file_that_cannot_be_read_stops_no_other(run, client):
    write("bad", gzip.compress(b"user=bob\n" * 99)[:-9])
    write("good", "user=ada\n")
    Path("folder").mkdir()
    said = run("send bad folder good --stream s --field user", code=1).stderr
    assert "bad: the gzip data" in said
    assert "folder: Is a directory" in said
    assert dict(client.counts("s")) == {"ada": 1}


@pytest.mark.parametrize(("keys", "n"), [(["", ""], 2), (["k", "k"], 1), (["k", "other"], 2)])
def test_a_pipe_counts_each_time_unless_its_key_is_the_same(start, client, keys, n):
    for key in keys:
        process = start(f"send --stream s {key and f'--idempotency-key {key}'}")
        process.communicate(b"a\n", 30)
    assert dict(client.counts("s")) == {"a": n}


@pytest.mark.parametrize("files", [["a"], ["a", "b"]])
def test_a_time_whose_key_changes_is_still_found(run, client, files):
    for key, minute, file in ("time", 0, files[0]), ("@timestamp", 1, files[-1]):
        record = json.dumps({key: f"2020-01-01T00:0{minute}:00Z", "user": "ada"})
        append(file, f"{record}\n" * 3_000)
    run("send --prefix p --fields user", *files)
    assert [(it.start.minute, it.n) for it in client.history("p.user").points] == [
        (0, 3_000),
        (1, 3_000),
    ]
