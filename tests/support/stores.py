"""The committed stores, one for each format."""

import json
from functools import cache
from pathlib import Path


@cache
def fixture(version):
    return json.loads((Path(__file__).parents[1] / f"store/format-{version}.json").read_text())


def put_store(redis, prefix, version):
    for command, key, *values in fixture(version)["commands"]:
        stored = [value.encode("latin-1") for value in values]
        redis.execute_command(command, key.replace("entropyd", prefix, 1), *stored)
