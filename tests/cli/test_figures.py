"""The usual range and groups, on the command line."""

import json

from tests.dashboard.scenes import add_flood, add_steps


def test_history_points_out_what_is_outside_the_usual_range(run, client, service):
    add_flood(service.http, "s")
    assert client.changes("s").changes
    head, *rows = run("history s").stdout.splitlines()
    assert "USUAL RANGE" in head
    assert [at for at, row in enumerate(rows) if "below" in row or "above" in row] == [44, 45]
    point = client.history("s", method="robust", at_n=20).points[-1]
    for flags, band in {
        "": point.usual,
        "--interval": point.interval,
        "--at-n 20": point.usual_at_n,
        "--at-n 20 --interval": point.at_n,
    }.items():
        last = run(f"history s {flags}").stdout.splitlines()[-1]
        assert f"{band.lower:.4f} to {band.upper:.4f}" in last


def test_show_and_history_take_a_group(run, client, service):
    for host in "abc":
        add_steps(service.http, f"web.path:{host}", [{"/": 50, "/x" if host == "b" else "/y": 50}])
    union = client.group_entropy("web.path")
    for name in "web.path", "web.path:*":
        lines = run(f"show {name}").stdout.splitlines()
        assert f"{union.entropy:.4f} nats" in lines[3]
        assert next(line for line in lines if line.startswith("  web.path:")).split()[0][-1] == "b"
        assert json.loads(run(f"history {name} --json").stdout)["points"][0]["n"] == 300
    assert "no stream named web.other" in run("show web.other", code=1).output
    assert "no stream web.other:*" in run("history web.other:*", code=1).output
