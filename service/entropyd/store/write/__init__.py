"""From a request's counts to script calls."""
