"""`compare` on two files, and `--at-n`."""

import json
from pathlib import Path

import pytest

from entropyd.estimation import estimate


def access_log(name, paths, day=17):
    Path(name).write_text(
        "".join(
            f"192.0.2.{at % 7} - - [{day}/May/2015:10:{at // 60:02}:{at % 60:02} +0000] "
            f'"GET {paths[at % len(paths)]} HTTP/1.1" 200 5\n'
            for at in range(600)
        )
    )


def test_two_logs_with_times(run):
    access_log("a.log", ["/", "/about", "/shop"])
    access_log("b.log", ["/", "/login", "/login"], day=18)
    found = json.loads(run("compare a.log b.log --field path --at-n 50 --json").stdout)
    assert (found["a"]["file"], found["b"]["start"]) == ("a.log", "2015-05-18T10:00:00Z")
    assert (found["verdict"]["size"], found["verdict"]["entropy"]) == ("large", "lower")
    assert found["symbols"][0] == {"symbol": "/login", "share_a": 0, "share_b": 2 / 3}
    before, after = (estimate(counts, at_n=50).at_n for counts in ([200] * 3, [200, 400]))
    assert found["difference_at_n"]["estimate"] == pytest.approx(after.estimate - before.estimate)

    chosen = json.loads(run("compare a.log b.log --json").stdout)["comparisons"]
    different = {each["field"]: each["different"] for each in chosen}
    assert different == {"client": False, "path": True, "status": False}
    assert "Field path\n" in run("compare a.log b.log --fields path,status").stdout


def test_files_with_no_times(run):
    Path("a.txt").write_text("200\n200\n404\n" * 300)
    Path("b.txt").write_text("200\n500\n" * 300)
    Path("b.csv").write_text("status\n" + "200\n500\n" * 300)
    Path("empty.txt").touch()
    assert "Very different." in run("compare a.txt b.txt").stdout
    assert "No clear difference." in run("compare b.csv b.csv --field status").stdout
    assert "B has no events" in " ".join(run("compare a.txt empty.txt").stdout.split())


def test_what_is_wrong_is_named(run):
    access_log("a.log", ["/"])
    assert "typo.log: No such file" in run("compare a.log typo.log", code=1).stderr
    assert "No record has nope" in run("compare a.log a.log --field nope", code=1).stderr
    for wrong in "a.log", "./a.log ./a.log --from -1h", "- -", "a.log a.log --field a --fields b":
        run(f"compare {wrong}", code=2)


def test_estimate_and_show_give_the_entropy_at_n(run, client):
    Path("words.txt").write_text("a\na\na\nb\nb\nc\n")
    client.add("s", list("aaabbc"))
    expected = estimate([3, 2, 1], at_n=4).at_n.estimate
    for subject in "estimate words.txt", "show s", "show s --from -1h":
        found = json.loads(run(f"{subject} --at-n 4 --json").stdout)
        assert found["at_n"]["estimate"] == pytest.approx(expected)
        assert "too few events" in run(f"{subject} --at-n 7").stdout
        assert "at_n" not in json.loads(run(f"{subject} --json").stdout)
    assert f"{expected:.4f} (" in run("show --at-n 4").stdout
    assert client.history("s", at_n=4).rows()[0].keys() >= {"at_n_estimate", "at_n_upper"}
