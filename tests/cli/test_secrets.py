"""What entropyd chooses to count, and every template, is free of credentials."""

import json

import pytest

SECRET = "hunter"
USERS = "ann", "bob", "cy"


def lines(make):
    rows = (make(f"{SECRET}{'xyz'[n % 3]}", USERS[n % 3]) for n in range(90))
    stamped = (
        {"time": 1_767_225_600 + 20 * n, "level": "ab"[n % 2]} | row for n, row in enumerate(rows)
    )
    return "\n".join(map(json.dumps, stamped))


LEAKS = {
    "query": lambda secret, user: {"url": f"/v1/{user}?api_key={secret}"},
    "request": lambda secret, user: {"request": f"GET /{user}?password={secret} HTTP/1.1"},
    "session": lambda secret, user: {"path": f"/{user};jsessionid={secret}"},
    "login": lambda secret, user: {"url": f"https://{user}:{secret}@db.example/{user}"},
    "colon": lambda secret, user: {"message": f"{user} failed with password: {secret}"},
    "bearer": lambda secret, user: {"message": f"{user} sent Bearer {secret}"},
    "quoted": lambda secret, user: {"message": f'{user} posted {{"token": "a {secret}"}}'},
    "names": lambda secret, _: dict.fromkeys(["jwt", "auth", "access_key", "X-Api-Key"], secret),
    "values": lambda secret, _: {"who": f"sk_live_{secret}abcdefgh"},
}


@pytest.mark.parametrize("make", LEAKS.values(), ids=LEAKS)
def test_no_secret_reaches_the_store_or_a_report(run, client, tmp_path, make):
    (tmp_path / "app.log").write_text(lines(make))
    printed = run("send app.log").output + run("report app.log --output r.html").output
    stored = [symbol for it in client.streams() for symbol, _ in client.counts(it.stream)]
    assert stored
    assert SECRET not in f"{printed} {stored} {(tmp_path / 'r.html').read_text()}"


def test_a_chosen_field_keeps_the_rest_and_a_named_one_keeps_all(run, client, tmp_path):
    (tmp_path / "app.log").write_text(lines(LEAKS["query"]))
    run("send app.log")
    assert dict(client.counts("app.url")) == {f"/v1/{user}": 30 for user in USERS}
    run("send app.log --prefix named --fields url")
    assert dict(client.counts("named.url"))[f"/v1/ann?api_key={SECRET}x"] == 30
