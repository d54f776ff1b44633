import gzip
import json
import signal
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from entropyd.cli.inputs.follow import LINGER_S, Tail
from entropyd.formats import Options
from tests.cli.logs import append, write
from tests.support import wait_until


@pytest.fixture
def poll():
    write("log", "old\n")
    with closing(Tail("log", Options(), lambda _: None)) as tail:

        def poll(now=0):
            tallies = (part.batch.streams.get("", {}) for part in tail.poll(now))
            return sorted(
                sum((Counter(tally.get(None)) for tally in tallies), Counter()).elements()
            )

        assert poll() == ["old"]
        yield poll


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
