"""A line of each layout, in the order of fields that its vendor documents, with what it holds."""

# ruff: noqa: E501

import json

WEB = {"client": "192.0.2.7", "method": "GET", "path": "/a", "status": "404"}
IPV6 = {"client": "2001:db8::7"}
ALB = (
    "2026-01-01T00:00:07.5Z app/shop/50dc {} 10.0.0.1:80 0.000 0.001 0.000 404 404 34 366 "
    '"GET https://example.org:443/a?b=c HTTP/1.1" "curl/8.5" ECDHE TLSv1.2'
)
HAPROXY = (
    "{} [01/Jan/2026:00:00:07.655] www~ static/srv1 10/0/30/69/109 404 2750 - - ---- 1/1/1/1/0 0/0 "
)
ENVOY = '[2026-01-01T00:00:07.310Z] "GET /a?b=c HTTP/2" 404 NR {}154 12 226 - "{}" "curl/8.5" "id" "example.org" "10.0.2.1:80"'
RECORDS = [
    ("access", '192.0.2.7 - - [01/Jan/2026:00:00:07 +0000] "GET /a?b=c HTTP/1.1" 404 5', WEB),
    ("alb", "h2 " + ALB.format("192.0.2.7:2817") + ' arn:x "Root=1-5"', WEB | {"host": "example.org", "bytes": "366"}),
    ("alb", ALB.format("2001:db8::7:2817"), WEB | IPV6 | {"agent": "curl/8.5"}),
    (
        "s3",
        '79a5 media [01/Jan/2026:00:00:07 +0000] 192.0.2.7 arn:ann 3E57 REST.GET.OBJECT a "GET /a?b=c HTTP/1.1" 404 NoSuchKey 113 - 7 - "-" "aws-cli/2" - id= SigV4',
        WEB | {"bucket": "media", "user": "arn:ann", "error": "NoSuchKey", "agent": "aws-cli/2"},
    ),
    ("haproxy", HAPROXY.format("192.0.2.7:3317") + '{a|b "c} {} "GET /a?b=c HTTP/1.1"', WEB | {"server": "srv1"}),
    ("haproxy", HAPROXY.format("2001:db8::7:3317") + '"GET https://example.org/a HTTP/2.0"', WEB | IPV6),
    (
        "haproxy",
        "192.0.2.7:3313 [01/Jan/2026:00:00:07.443] fnt bck/srv1 0/0/5007 212 cD 0/0/0/0/3 0/0",
        {"client": "192.0.2.7", "bytes": "212", "termination": "cD"},
    ),
    ("envoy", ENVOY.format("", "10.1.1.1,192.0.2.7"), WEB | {"flags": "NR", "bytes": "12", "host": "example.org"}),
    (
        "envoy",
        ENVOY.format('via_upstream - "-" ', "-") + " outbound|80||shop 10.0.0.2:1 10.0.0.3:80 192.0.2.7:99 - default",
        WEB | {"cluster": "outbound|80||shop", "forwarded_for": "-"},
    ),
    (
        "squid",
        "1767225607.100    125 192.0.2.7 TCP_MISS/404 12 GET http://example.org/a? ann HIER_DIRECT/10.0.0.1 text/html",
        WEB | {"result": "TCP_MISS", "host": "example.org", "user": "ann"},
    ),
    (
        "nginx_error",
        '2026/01/01 00:00:07 [error] 7#7: *9 open() "/x, client: 6.6.6.6," failed, client: 192.0.2.7, server: , request: "GET /a?b=c HTTP/1.1", host: "example.org"',
        {"client": "192.0.2.7", "path": "/a", "severity": "error", "host": "example.org"},
    ),
    (
        "vpc_flow",
        "2 123456789010 eni-12 192.0.2.7 10.0.0.1 20641 22 6 20 4249 1767225607 1767225667 REJECT OK",
        {"srcaddr": "192.0.2.7", "dstport": "22", "action": "REJECT"},
    ),
    (
        "cef",
        r"CEF:0|Acme|Gate\|way|1.0|100|Port scan|7|src=192.0.2.7 msg=a\=b and C:\\x request=/a?b=c act=deny",
        {"product": "Gate|way", "severity": "7", "msg": r"a=b and C:\x", "request": "/a?b=c", "act": "deny"},
    ),
]  # fmt: skip

STAMP = "2026-01-01T00:00:07.123456789Z"
SYSLOG = {"program": "web"}
# How each wraps a line, and fields of its own.
ENVELOPES = {
    "3164": ("<165>Jan  1 00:00:07 gw web[41]: {}".format, SYSLOG | {"facility": "local4"}),
    "rsyslog, traditional": ("Jan  1 00:00:07 gw web[41]: {}".format, SYSLOG),
    "rsyslog": ("2026-01-01T01:00:07.003+01:00 gw web[41]: {}".format, SYSLOG),
    "no host": ("Jan  1 00:00:07 web[41]: {}".format, SYSLOG),
    "busybox": ("Jan  1 00:00:07 gw daemon.info web: {}".format, {"facility": "daemon"}),
    "5424": (f'<165>1 {STAMP} gw web 41 ID4 [x@1 k="v\\]" j="2"] \ufeff{{}}'.format, SYSLOG | {"j": "2"}),
    "cri": (f"{STAMP} stdout F {{}}".format, {"stream": "stdout"}),
    "compose": (f"web-1   | {STAMP} {{}}".format, {"container": "web-1"}),
    "kubectl": (f"[pod/shop-1/app] {STAMP} {{}}".format, {"pod": "shop-1"}),
    "docker": (lambda line: json.dumps({"log": line + "\n", "stream": "stderr", "time": STAMP}), {"stream": "stderr"}),
}  # fmt: skip

_LOG = {
    "timeUnixNano": "1767225607000000000",
    "attributes": [
        {"key": "client", "value": {"arrayValue": {"values": [{"stringValue": "::1"}]}}}
    ],
    "severityText": "WARN",
}
OTLP = {"resourceLogs": [{"scopeLogs": [{"logRecords": [_LOG]}]}]}
OTLP_LINE = json.dumps(OTLP)
