from playwright.sync_api import expect

from entropyd.core.errors import Code
from tests.dashboard.scenes import try_route
from tests.support.process import running_service


def test_every_route_and_error_is_there(page, service):
    spec = service.http.get("/openapi.json").json()
    page.goto(f"{service.url}/docs")
    paths = [path for path, methods in spec["paths"].items() for _ in methods]
    shown = page.locator(".opblock-summary-path")
    expect(shown).to_have_count(len(paths))
    assert sorted(shown.evaluate_all("all => all.map(a => a.dataset.path)")) == sorted(paths)
    assert set(page.locator("#errors code").all_text_contents()) == set(Code)


def test_an_errors_type_leads_to_its_line(page, service):
    problem = service.http.get("/v1/streams/missing").json()
    page.goto(str(service.http.base_url.join(problem["type"])))
    expect(page.locator(".opblock").first).to_be_visible()
    expect(page.locator(":target")).to_contain_text("unknown_stream")
    expect(page.locator(":target")).to_be_in_viewport()


def test_every_example_body_is_accepted(page, service):
    paths = service.http.get("/openapi.json").json()["paths"]
    operations = [each for methods in paths.values() for each in methods.values()]
    page.goto(f"{service.url}/docs")
    for operation in operations:
        if "application/json" in operation.get("requestBody", {}).get("content", {}):
            reply = try_route(page, operation["operationId"])
            assert reply.ok, reply.text()
            assert "rejected" not in reply.text()
            # Every click draws each open card again.
            page.locator(".opblock.is-open .opblock-summary-control").click()
    assert service.http.get("/v1/streams/web.path/entropy").json()["n"] > 0


def test_the_otlp_example_counts_in_a_new_service(page, service):
    page.goto(f"{service.url}/docs")
    assert try_route(page, "ingest_otlp").json() == {}
    assert service.http.get("/v1/streams/web.client/entropy").json()["n"] == 1


def test_a_token_is_sent_once_it_is_given(page):
    with running_service("--read-token", "s3cret") as service:
        page.goto(f"{service.url}/docs")
        assert try_route(page, "list_streams").status == 401
        page.locator("button.authorize").first.click()
        form = page.locator(".auth-container", has_text="Bearer")
        form.locator("input").fill("s3cret")
        form.locator("button.authorize").click()
        form.get_by_role("button", name="Close").click()
        assert try_route(page, "list_streams").json()["streams"] == []
