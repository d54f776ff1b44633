import subprocess
import sys
from pathlib import Path

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]


def test_no_500_and_no_reply_outside_the_schema(start_service, clock, tmp_path):
    service = start_service(clock)
    # With the example's name in use, generated reads reach real history and a real change.
    steps = [{"a": 100, "b": 100 + minute % 3} for minute in range(20)] + [{"a": 900, "b": 1}]
    records = [
        {"symbol": symbol, "count": count, "time": clock.now + 60 * (minute - len(steps))}
        for minute, step in enumerate(steps)
        for symbol, count in step.items()
    ]
    service.http.post("/v1/streams/web.path/events", json=records).raise_for_status()
    for host in "ab":
        member = f"/v1/streams/web.path:{host}/events"
        service.http.post(member, json=records[-10:]).raise_for_status()
    assert service.http.get("/v1/streams/web.path/changes").json()["changes"]

    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += ["--seed=1", "--max-examples=25", "--phases=examples,coverage,fuzzing"]
    command += [f"--checks={','.join(CHECKS)}", "--generation-database=none", "--no-color"]
    paths = service.http.get("/openapi.json").json()["paths"]
    methods = [method for path in paths.values() for method in path]
    deletes = methods.count("delete")
    counted = {
        "--exclude-method=DELETE": len(methods) - deletes,
        "--include-method=DELETE": deletes,
    }
    for selection, operations in counted.items():
        result = subprocess.run([*command, selection], cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        assert f"Tested: {operations}\n" in result.stdout, result.stdout
