"""`serve --follow`: the work of `send --follow`, in a process beside the workers."""

import logging
import os
import secrets
import time
from dataclasses import dataclass, replace
from pathlib import Path

from entropyd.cli.flags import misuse
from entropyd.cli.inputs.feeds import SavedFeeds
from entropyd.cli.inputs.planner import InputChoices, PrefixPlanner
from entropyd.cli.inputs.sources import is_pipe
from entropyd.cli.remote import connect
from entropyd.cli.sending.follower import follow
from entropyd.cli.sending.migration import position_file
from entropyd.cli.sending.posting import Poster
from entropyd.cli.serving.running import ListenAddress
from entropyd.cli.terminal import CommandError
from entropyd.core.config import Config
from entropyd.core.errors import EntropydError, printable
from entropyd_client._exchange import SAFE_RETRY_S

_log = logging.getLogger(__name__)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1, 60


@dataclass(frozen=True)
class Following:
    files: list[str]
    choices: InputChoices
    skip_existing: bool
    position_file: Path | None

    def check(self) -> None:
        """A mistake should stop the service from starting. A file that cannot be read is none."""
        PrefixPlanner(self.choices)
        for given in self.files:
            if Path(given).is_dir():
                glob = Path(given, "*.log")
                raise misuse("--follow", f'{given} is a folder. Name its logs, as in "{glob}"')
            if is_pipe(given):
                raise misuse("--follow", f"{given} is no file. Give a pipe to `entropyd send`")


def with_followers_access(config: Config, address: ListenAddress) -> tuple[Config, str]:
    """The follower is a client like any other. Returns its token too, which may be empty."""
    access = config.access
    if not access.has_tokens:
        hosts = (*access.allowed_hosts, f"[{address.ip}]")
        return replace(config, access=replace(access, allowed_hosts=hosts)), ""
    token = secrets.token_urlsafe()
    access = replace(access, write_tokens=(*access.write_tokens, token))
    return replace(config, access=access), token


def follow_logs(following: Following, config: Config, url: str, token: str, storage: str) -> None:
    """Until SIGTERM. After a failure it starts again from the bookmarks, and so loses nothing."""
    os.environ["no_proxy"] = "*"  # The address is our own.
    last_failure, pause_s = None, _FIRST_PAUSE_S
    while True:
        try:
            _follow(following, config, url, token, storage)
        except (CommandError, EntropydError, OSError) as error:
            if str(error) != last_failure:
                last_failure, pause_s = str(error), _FIRST_PAUSE_S
                _log.error("Following has stopped, and is tried again: %s", printable(str(error)))
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        else:
            return


def _follow(following: Following, config: Config, url: str, token: str, storage: str) -> None:
    planner = PrefixPlanner(following.choices)
    folder = Path(config.data_dir) if config.data_dir else None
    identity = "serve", None if folder else storage, config.key_prefix
    old_positions = following.position_file or position_file(identity, folder)
    with connect(url, token) as client:
        planner.saved_feeds = SavedFeeds(client, config.pseudonym_key)
        poster = Poster(client, planner, "", SAFE_RETRY_S)
        poster.check_access(SAFE_RETRY_S)
        follow(
            following.files,
            poster,
            old_positions,
            lambda _: None,
            skip_existing=following.skip_existing,
        )
