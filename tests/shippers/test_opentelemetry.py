import shlex
from collections import Counter

import pytest
from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter
from opentelemetry.logs import SeverityNumber
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import BatchLogRecordProcessor
from opentelemetry.sdk.resources import Resource

from entropyd_client import Client
from tests.shippers.guide import example


@pytest.mark.parametrize("compression", ["none", "gzip", "deflate"])
def test_the_sdk_delivers_exact_counts_with_the_guides_variable(service, monkeypatch, compression):
    save, export, _ = example("OpenTelemetry SDKs", service.url).splitlines()
    *_, address, _, definition = shlex.split(save)
    service.http.put(address, content=definition).raise_for_status()
    name, _, value = export.split()[1].partition("=")
    monkeypatch.setenv(name, value.strip("'"))
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_LOGS_COMPRESSION", compression)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    provider = LoggerProvider(Resource.create({"service.name": "shop"}), shutdown_on_exit=False)
    provider.add_log_record_processor(BatchLogRecordProcessor(OTLPLogExporter()))
    logger = provider.get_logger("test")
    sent = [(f"/item/{n * n % 31}", "INFO" if n % 9 else "ERROR") for n in range(1_500)]
    for route, severity in sent:
        logger.emit(
            body="served",
            severity_text=severity,
            severity_number=SeverityNumber[severity],
            attributes={"http.route": route},
        )
    provider.shutdown()

    with Client(service.url) as client:
        assert dict(client.counts("app.http.route:shop")) == Counter(route for route, _ in sent)
        assert dict(client.counts("app.severity:shop")) == Counter(level for _, level in sent)
