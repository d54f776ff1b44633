"""How quickly oversized bodies are refused, and what large ones do to other requests."""

import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, row
from benchmarks.speed.rig import Rig
from benchmarks.speed.wire import Connection, request

_MIB = 2**20


def refusals(rig: Rig) -> None:
    packer = zlib.compressobj(9, wbits=31)
    bomb = b"".join(packer.compress(b"a\n" * (_MIB // 2)) for _ in range(1_024)) + packer.flush()
    records = events.bodies(events.log_records(300_000), 300_000)[0]
    different = b"[%s]" % b",".join(b'"%d"' % number for number in range(2_000_000))
    cases = [
        (f"1 GiB gzipped to {len(bomb) / 1e6:.1f} MB", "", bomb, 413),
        ("100,000 nested brackets", "", b"[" * 100_000, 422),
        ("512 bytes of `{}`", "", b"{}" * 256, 422),
        ("16 KB of `{}`", "", b"{}" * 8_000, 422),
        ("400 KB of `{}`", "", b"{}" * 200_000, 422),
        ("Two million different strings", "", different, 200),
        ("One line of 60 MiB", "", b"a" * 60 * _MIB, 413),
        ("One line of 200 MiB", "", b"a" * 200 * _MIB, 413),
        (f"{len(records) // _MIB} MiB of records in one array", "?field=path", records, 200),
        ("60 MiB of short strings in one array", "", b"[" + b'"ab",' * 12 * _MIB + b'"c"]', 200),
    ]
    heading("Body", "Status", "Seconds", "Peak service MiB", "Slowest /healthz meanwhile, ms")
    for name, query, body, expected in cases:
        message = request("POST", f"/v1/streams/s/events{query}", body)
        rig.peak_mib()
        with (
            ThreadPoolExecutor(1) as pool,
            closing(Connection(rig.port)) as sender,
            closing(Connection(rig.port)) as prober,
        ):
            began = time.perf_counter()
            sending = pool.submit(sender.exchange, message)
            probes = [prober.seconds(request("GET", "/healthz"))]
            while not sending.done():
                time.sleep(0.005)
                probes.append(prober.seconds(request("GET", "/healthz")))
            seconds = time.perf_counter() - began
        check(sending.result()[0], expected, name)
        row(name, str(expected), figure(seconds), figure(rig.peak_mib()), figure(1e3 * max(probes)))
