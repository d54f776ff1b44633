"""The input formats, by name. The command line lists them without loading any reader."""

from typing import Literal

Format = Literal[
    "json", "text", "csv", "tsv", "logfmt", "access",
    "spaces", "w3c", "syslog", "container", "cef", "otlp", "pattern", "app",
    "alb", "s3", "haproxy", "envoy", "squid", "nginx_error", "vpc_flow",
]  # fmt: skip
