"""Where the `entropyd` command starts.

The service uses private parts of the client, so it needs the client of its own release. Its wheel
holds that in `entropyd/_bundled`, where it shares no file with the `entropyd-client` package.
`entropyd.pth` lets other programs import that copy, unless `entropyd-client` is installed.
"""

import sys
from pathlib import Path


def _folder_of_own_client() -> Path:
    package = Path(__file__).parent
    if (package / "_bundled").is_dir():
        return package / "_bundled"
    return package.parent.parent / "clients/python"  # in a checkout


def main() -> None:
    sys.path.insert(0, str(_folder_of_own_client()))  # Workers inherit the path.
    from entropyd import cli

    cli.main()


if __name__ == "__main__":
    main()
