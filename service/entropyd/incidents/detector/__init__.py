"""Whether a step broke from the steps before it, and why. See docs/methods/scoring.md."""
