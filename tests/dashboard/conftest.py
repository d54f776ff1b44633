import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import require_program

QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
TIMEOUT_MS = 30_000


# Not for the whole session: while Playwright runs, other tests could not start an event loop.
@pytest.fixture(scope="module")
def browser():
    # The shell opens a page for an eighth of the work that the whole browser does.
    program = require_program(
        "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
    )
    expect.set_options(timeout=TIMEOUT_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=QUIET_FLAGS) as browser,
    ):
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the security policy or an outside request."""
    faults = []

    def check_message(message):
        # The browser logs every failed request, and the page is meant to handle those.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def check_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            faults.append(request.url)

    with browser.new_context(viewport={"width": 1280, "height": 900}, timezone_id="UTC") as context:
        context.set_default_timeout(TIMEOUT_MS)
        context.on("console", check_message)
        context.on("request", check_request)
        context.on("weberror", lambda error: faults.append(error.error.stack))
        yield context.new_page()
    assert faults == []
