"""The options of `serve` that say who may use it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from entropyd.cli.flags import flag_values
from entropyd.cli.flags.grouping import group
from entropyd.core.service_config import Access

_access = group("Access")


@dataclass(frozen=True)
class AccessFlags:
    read_token: Annotated[
        list[str] | None, _access("--read-token", "TOKEN", "Can only read. Repeatable.")
    ] = None
    read_token_file: Annotated[
        Path | None, _access("--read-token-file", "FILE", "Read tokens, one a line.")
    ] = None
    write_token: Annotated[
        list[str] | None, _access("--write-token", "TOKEN", "Can only add events. Repeatable.")
    ] = None
    write_token_file: Annotated[
        Path | None, _access("--write-token-file", "FILE", "Write tokens, one a line.")
    ] = None
    admin_token: Annotated[
        list[str] | None, _access("--admin-token", "TOKEN", "Can do everything. Repeatable.")
    ] = None
    admin_token_file: Annotated[
        Path | None, _access("--admin-token-file", "FILE", "Admin tokens, one a line.")
    ] = None
    no_auth: Annotated[
        bool, _access("--no-auth", None, "Allow listening beyond loopback with no token.")
    ] = False
    cors_origin: Annotated[
        list[str] | None,
        _access("--cors-origin", "ORIGIN", "A site whose pages may call the API. Repeatable."),
    ] = None
    allowed_host: Annotated[
        list[str] | None,
        _access("--allowed-host", "NAME", "A Host name to accept with no tokens. Repeatable."),
    ] = None

    def access(self) -> Access:
        return Access(
            read_tokens=flag_values.tokens("--read-token", self.read_token, self.read_token_file),
            write_tokens=flag_values.tokens(
                "--write-token", self.write_token, self.write_token_file
            ),
            admin_tokens=flag_values.tokens(
                "--admin-token", self.admin_token, self.admin_token_file
            ),
            cors_origins=flag_values.origins(self.cors_origin),
            allowed_hosts=flag_values.host_names(self.allowed_host),
        )
