import json

import pytest

from tests.compatibility.interfaces import http_facts, lost
from tests.compatibility.pin import PINNED, current_facts, pinned_facts


def test_nothing_released_is_removed_or_changes_type(service):
    for name, facts in current_facts(service.http).items():
        assert sorted(lost(pinned_facts(name), facts)) == [], (
            f"a released part of {name} has changed"
        )
        assert sorted(facts - pinned_facts(name)) == [], "run python -m tests.compatibility.pin"


@pytest.mark.parametrize(
    "change",
    [
        lambda paths, schemas: paths.pop("/v1/estimate"),
        lambda paths, schemas: paths["/metrics"]["get"]["parameters"][0].update(required=True),
        lambda paths, schemas: schemas["Reading"]["properties"].pop("sigma2"),
        lambda paths, schemas: schemas["Interval"]["properties"]["lower"].update(type="string"),
    ],
)
def test_a_break_is_noticed(change):
    document = json.loads((PINNED / "openapi.json").read_text("utf-8"))
    change(document["paths"], document["components"]["schemas"])
    assert lost(pinned_facts("http"), http_facts(document))
