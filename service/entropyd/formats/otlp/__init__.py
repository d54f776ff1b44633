"""OpenTelemetry's log protocol."""
