"""A follower in this process, on a real service, with a clock that the test moves."""

import time
from collections import Counter
from itertools import cycle
from pathlib import Path

from entropyd.cli.inputs.planner import Planner
from entropyd.cli.sending.follower import LINGER_S, Follower
from entropyd.cli.sending.posting import Poster
from entropyd.formats import Options


class Tail:
    def __init__(self, client, *given, skip_existing=False, **options):
        self._client, self._given, self._skip_existing = client, list(given), skip_existing
        self._options = Options(**options)
        self._waits_s = cycle([LINGER_S + 1, LINGER_S + 30])
        self._start()

    @property
    def read(self):
        return Counter(dict(self._client.counts("s")) if self._client.streams() else {})

    @property
    def states(self):
        return {Path(file.path).name: file.state for file in self._client.status().files}

    def poll(self, after_s=0.25):
        self._ahead_s += after_s
        self._follower.poll(time.time() + self._ahead_s)

    def poll_for_a_while(self):
        for _ in range(3):
            self.poll(4)

    def wait(self):
        """As if it had been held up. Files keep their real times, so the clock is set back."""
        self.poll(next(self._waits_s))
        self._ahead_s = 0

    def restart(self):
        self.close()
        self._start()

    def close(self):
        self._follower.close()

    def _start(self):
        poster = Poster(self._client, Planner(self._options), "s", patience_s=0)
        self._follower, self._ahead_s = Follower(self._given, poster, lambda _: None), 0
        # Files' times lag the clock a little.
        self._follower.begin(time.time() - 0.1, Path("none"), skip_existing=self._skip_existing)
        self.poll()
