"""JSON in every framing."""
