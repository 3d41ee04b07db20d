"""The console, in Chromium."""

import functools
import hmac
import http.server
import json
import threading
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
import requests
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from browser import demo
from support import ADMIN_KEY, CHECK_KEY, PATIENCE, ROOT, SECRET, eventually, free_port

STARTER = ROOT / "src/cli/starter.toml"
KEYS = {"VIEWER_KEYS": "auditor:viewer-word", "SUPPORT_KEYS": "desk:support-word"}
HOSTILE = "\"'><img src=x onerror=alert(1)></textarea><script>alert(2)</script>/../?a=#%00{{7*7}}"

expect.set_options(timeout=PATIENCE * 1000)


def subscription(days, **fields):
    now = datetime.now(UTC)
    data = {"id": "sub_1", "customer": "cus_1", "status": "active", "plan": "pro"}
    data |= {"period_end": (now + timedelta(days=days)).isoformat()} | fields
    return {"type": "subscription.updated", "timestamp": now.isoformat(), "data": data}


@pytest.fixture
def start(serve):
    return functools.partial(serve, CATALOG=STARTER, STANDARD_WEBHOOK_SECRET=SECRET, **KEYS)


@pytest.fixture
def server(start):
    server = start()
    server.report(subscription(-3, account="acme"))
    return server


def sign_in(page, server, key, path=""):
    page.goto(server.url("HTTP", f"/console/{path}"))
    page.get_by_label("Your key").fill(key)
    page.keyboard.press("Enter")


def search(page, text):
    page.get_by_label("Find an account").fill(text)
    page.keyboard.press("Enter")


def act(page, button, **fields):
    """Goes as far as the preview."""
    page.get_by_role("link", name=button, exact=True).click()
    for name, text in fields.items():
        page.locator(f"#{name}").fill(text)
    page.get_by_role("button", name="Preview").click()


def confirm(page):
    page.get_by_role("button", name="Confirm").click()
    expect(page.get_by_role("status")).to_contain_text("Done")


def test_support_learns_why_a_customer_is_locked_out_and_gives_another_week(page, server):
    sign_in(page, server, "support-word")
    search(page, "cus_1")
    expect(page.locator(".answer")).to_contain_text("Locked out of Pro")
    expect(page.locator(".answer")).to_contain_text("because its subscription ran out")
    expect(page.get_by_role("row", name="export")).to_contain_text("Denied")

    act(page, "Extend", note="Ticket 12")
    expect(page.locator(".effect")).to_contain_text("Gains export")
    assert not server.allows("acme", "export")
    confirm(page)
    expect(page.locator(".answer")).to_contain_text("Has Pro by an extension")
    expect(page.locator(".answer")).to_contain_text("in 7 days")
    expect(page.locator(".history li", has_text="Ticket 12")).to_contain_text("desk")
    assert server.allows("acme", "export")


def test_the_page_follows_a_payment_and_shows_the_past(page, server):
    sign_in(page, server, "viewer-word", "account?id=acme")
    expect(page.locator(".answer")).to_contain_text("Locked out")
    server.report(subscription(30, account="acme"))
    expect(page.locator(".answer")).to_contain_text("Has Pro")
    page.locator(".history li:not(.sent) a").last.click()
    expect(page.locator(".answer")).to_contain_text("Locked out")


def test_an_admin_tops_up_overrides_moves_and_suspends(page, server):
    server.report(subscription(30, account="acme"))
    server.cli("account", "put", "globex")
    sign_in(page, server, ADMIN_KEY, "account?id=acme")
    act(page, "Top up", amount="500", note="Outage")
    confirm(page)
    expect(page.get_by_text("500 of 500 left")).to_be_visible()

    page.get_by_role("link", name="Override").click()
    page.get_by_label("Feature").select_option("sso")
    page.get_by_label("Note").fill("Evaluation")
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_text("The override of sso never expires")).to_be_visible()
    confirm(page)
    assert server.allows("acme", "sso")

    act(page, "Move subscription", to="globex", note="Wrong workspace")
    confirm(page)
    assert (server.allows("acme", "export"), server.allows("globex", "export")) == (False, True)
    act(page, "Suspend", note="Spam")
    confirm(page)
    assert not server.allows("acme", "projects")


def test_a_preview_that_is_out_of_date_writes_nothing(page, server):
    sign_in(page, server, "support-word", "account?id=acme")
    act(page, "Extend", note="Ticket 12")
    server.cli("account", "set", "acme", "--in-setup")
    page.get_by_role("button", name="Confirm").click()
    expect(page.get_by_role("alert")).to_contain_text("has changed since the preview")
    assert not server.allows("acme", "export")


def test_a_payment_with_no_account_is_linked_and_a_delivery_is_sent_again(page, start):
    nowhere = f"http://127.0.0.1:{free_port()}"
    server = start(EVENT_URL=nowhere, EVENT_SECRET=SECRET, EVENT_RETRIES="1s")
    server.cli("account", "put", "acme")
    server.report(subscription(30))
    sign_in(page, server, "support-word", "attention")
    page.get_by_label("Account", exact=True).fill("acme")
    page.get_by_role("button", name="Link").click()
    page.get_by_label("Note").fill("Paid under another address")
    page.get_by_role("button", name="Preview").click()
    confirm(page)
    assert server.allows("acme", "export")

    eventually(lambda: "plan.changed" in server.cli("deliveries"))
    page.get_by_role("link", name="Needs attention").first.click()
    expect(page.get_by_text("Every payment event has had its effect")).to_be_visible()
    page.get_by_role("button", name="Send again").click()
    expect(page.get_by_role("status")).to_contain_text("being sent again")


def test_an_untraced_refund_says_what_the_customer_keeps(page, start):
    server = start(LEMONSQUEEZY_WEBHOOK_SECRET=SECRET)
    at = datetime.now(UTC).isoformat()
    refund = {"subscription_id": 1, "status": "refunded", "created_at": at, "updated_at": at}
    data = {"type": "subscription-invoices", "id": "7", "attributes": refund}
    body = json.dumps({"meta": {"event_name": "subscription_payment_refunded"}, "data": data})
    signature = hmac.new(SECRET.encode(), body.encode(), "sha256").hexdigest()
    server.webhook("lemonsqueezy", body, {"x-signature": signature}).raise_for_status()
    sign_in(page, server, "support-word", "attention")
    expect(page.get_by_text("A refund or dispute matches no payment")).to_be_visible()
    expect(page.get_by_text("The customer keeps whatever the payment bought")).to_be_visible()


def test_a_pasted_catalog_is_compared(page, server):
    sign_in(page, server, "viewer-word", "catalog")
    page.locator("#toml").fill(
        STARTER.read_text().replace('["projects", "reports"]', '["projects"]')
    )
    page.get_by_role("button", name="Compare").click()
    expect(page.get_by_role("status")).to_contain_text("1 of 1 account would lose something")


@pytest.mark.parametrize(
    ("key", "offered", "refused"),
    [
        ("viewer-word", [], ["extend", "top-up", "override", "move", "suspend"]),
        ("support-word", ["Extend", "Top up", "Override"], ["override", "move", "suspend"]),
    ],
)
def test_a_scope_is_offered_what_it_may_do_and_refused_the_rest(
    page, server, key, offered, refused
):
    sign_in(page, server, key, "account?id=acme")
    expect(page.locator(".answer")).to_be_visible()
    expect(page.locator(".lead .buttons a")).to_have_text(offered)
    before = server.cli("account", "get", "acme")
    form = {"step": "confirm", "revision": 1, "note": "n", "length": "7d", "feature": "sso"}
    for kind in refused:
        url = server.url("HTTP", f"/console/action?kind={kind}&id=acme")
        answer = page.request.post(url, form=form, headers={"origin": server.url("HTTP")})
        assert (answer.status, "key" in answer.text()) == (403, True), kind
    assert server.cli("account", "get", "acme") == before


def test_a_session_works_on_any_replica_until_its_key_is_removed(page, start):
    first, second, third = start(), start(), start(SUPPORT_KEYS="desk:another-word")
    sign_in(page, first, CHECK_KEY)
    expect(page.get_by_role("alert")).to_contain_text("not a viewer, support or admin key")
    sign_in(page, first, "support-word")
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    [cookie] = page.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Lax")
    assert "support-word" not in cookie["value"]
    assert [page.goto(it.url("HTTP", "/console/")).status for it in (second, third)] == [200, 401]


def test_a_proxys_header_is_trusted_only_when_told_to(page, server, start):
    page.set_extra_http_headers({"x-forwarded-email": "desk@example.com"})
    assert page.goto(server.url("HTTP", "/console/")).status == 401
    behind = start(
        CONSOLE_USER_HEADER="x-forwarded-email", CONSOLE_LISTEN=f"127.0.0.1:{free_port()}"
    )
    behind.report(subscription(-3, account="acme"))
    assert page.request.get(behind.url("HTTP", "/console/")).status == 404
    page.goto(behind.url("CONSOLE", "/console/account?id=acme"))
    act(page, "Extend", note="Ticket 12")
    confirm(page)
    assert "user desk@example.com" in behind.cli("explain", "acme")


@pytest.mark.parametrize("has_keys", [True, False])
def test_another_sites_form_changes_nothing(page, start, cleanup, tmp_path, has_keys):
    keyless = dict.fromkeys([*KEYS, "CHECK_KEYS", "ADMIN_KEYS"], "")
    server = start(**({} if has_keys else keyless))
    server.report(subscription(-3, account="acme"))
    if has_keys:
        sign_in(page, server, ADMIN_KEY)
        expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    fields = {"kind": "extend", "id": "acme", "length": "7d", "note": "n", "revision": 1}
    action = server.url("HTTP", f"/console/action?step=confirm&{urlencode(fields)}")
    (tmp_path / "index.html").write_text(f'<form method=post action="{action}"><button>Win')
    # Another port of the same host is the same site, so the cookie goes along.
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    site = cleanup.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
    threading.Thread(target=site.serve_forever).start()
    cleanup.callback(site.shutdown)
    page.goto(f"http://127.0.0.1:{site.server_port}/")
    page.get_by_role("button").click()
    expect(page.get_by_text("did not come from the console's own pages")).to_be_visible()
    assert not server.allows("acme", "export")

    own = {"origin": server.url("HTTP")}
    assert page.request.post(action, headers=own).ok
    assert server.allows("acme", "export")


def test_it_is_absent_where_it_should_be(start):
    keyless = start(**dict.fromkeys([*KEYS, "CHECK_KEYS", "ADMIN_KEYS"], ""))
    sidecar = start("sidecar", UPSTREAM=f"http://{keyless.address}")

    def status(server, **headers):
        url = server.url("HTTP", "/console/")
        return requests.get(url, headers=headers, timeout=PATIENCE).status_code

    assert [status(keyless), status(keyless, host="rebound.example")] == [200, 403]
    assert [status(sidecar), status(start(NO_CONSOLE="true"))] == [404, 404]


def test_hostile_text_stays_text_in_every_field(page, start, tmp_path):
    catalog = tmp_path / "catalog.toml"
    text = STARTER.read_text().replace('name = "Pro"', f"name = '''<b>{HOSTILE}'''")
    catalog.write_text(text.replace('reset = "month"', 'reset = "month", per = "member"'))
    server = start(
        CATALOG=catalog, EVENT_URL=f"http://127.0.0.1:{free_port()}", EVENT_SECRET=SECRET
    )
    server.report(subscription(30, account=HOSTILE, id=HOSTILE, customer=HOSTILE))
    server.report(subscription(30, id=f"2{HOSTILE}", customer=f"2{HOSTILE}", plan=HOSTILE))
    server.cli("override", "allow", HOSTILE, "sso", "--note", HOSTILE)
    server.cli("consume", HOSTILE, "api_calls", "job", "--member", HOSTILE)
    assert not server.allows(HOSTILE, HOSTILE)
    eventually(
        lambda: "plan.changed" in server.cli("deliveries") and "alert" in server.cli("report")
    )
    complaints = []
    page.on("dialog", complaints.append)
    page.on("pageerror", complaints.append)

    def is_shown_as_text():
        expect(page.locator("main")).to_contain_text(HOSTILE)
        assert page.locator("main img, main script, main b").count() == 0

    sign_in(page, server, ADMIN_KEY)
    is_shown_as_text()
    search(page, HOSTILE)
    expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
    act(page, "Extend", note=HOSTILE)
    is_shown_as_text()
    confirm(page)
    is_shown_as_text()
    act(page, "Move subscription", to=f"x{HOSTILE}", note=HOSTILE)
    expect(page.get_by_role("alert")).to_contain_text("No account")
    is_shown_as_text()
    for path in ["attention", "catalog", f"search?{urlencode({'q': f'z{HOSTILE}'})}"]:
        policy = page.goto(server.url("HTTP", f"/console/{path}")).headers[
            "content-security-policy"
        ]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
        is_shown_as_text()
    assert not complaints


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 360)])
def test_every_page_of_the_demo_is_accessible_and_fits(page, tmp_path, scheme, width):
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": width, "height": 800})
    asked, errors = [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    accounts = [f"account?id={it}" for it in ("initech", "umbrella", "hooli", "nobody")]
    forms = [f"action?kind={it}&id=umbrella" for it in ("extend", "override")]
    with demo(tmp_path) as console:
        for path in ["", "attention", "catalog", "search?q=a", *accounts, *forms]:
            assert page.goto(console + path).ok
            assert not errors
            result = Axe().run(page, options={"preload": False})
            assert result.violations_count == 0, path + result.generate_report()
            assert page.evaluate("document.documentElement.scrollWidth") <= width, path
    assert all(it.startswith(console) for it in asked)
