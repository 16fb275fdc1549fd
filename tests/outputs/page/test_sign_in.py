"""Signing in and out, wrong and changed passwords, and https."""

import asyncio
import shutil
import ssl
import subprocess
import urllib.parse

import pytest
from playwright.sync_api import expect
from support.beds import live, served, worked_view
from support.browser import fits_a_phone
from support.commands import free_port
from support.http import ask

from streamscore import StreamscoreError
from streamscore.outputs.page._http import tls_context

WORK, LOOK = "a long & secret+token", "another long password"


def showing_rem():
    view, actions = worked_view(bed="room 2")
    view.publish("live", live("REM"))
    return view, actions


def sign_in(page, password):
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()


def test_the_form_tells_of_a_wrong_password_returns_to_the_page_and_signs_out(page):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    with served(showing_rem()[0], token=WORK, overview=True) as (url, _):
        page.goto(url + "?bed=room+2")
        expect(page.locator("body")).to_have_css("background-color", "rgb(10, 14, 20)")
        assert fits_a_phone(page)
        sign_in(page, "secret guess")
        expect(page.get_by_role("alert")).to_have_text("That password is wrong.")
        sign_in(page, WORK)
        expect(page.locator("#value")).to_have_text("REM")
        assert page.url == url + "?bed=room+2"
        assert not any("secret" in address for address in addresses)
        page.reload()
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Password")).to_be_visible()
        assert page.request.get(url + "api/beds").status == 401


@pytest.mark.parametrize(("held", "is_asked"), [(LOOK, True), (WORK, False)], ids=["changed", "other"])
def test_a_changed_password_asks_only_its_own_pages(page, held, is_asked):
    view, port = showing_rem()[0], free_port()
    with served(view, token=WORK, view_token=LOOK, port=port) as (url, _):
        page.goto(url + "?token=" + urllib.parse.quote(held, safe=""))
        expect(page.locator("#value")).to_have_text("REM")
        assert page.url == url
    expect(page.locator("#caption")).to_have_text("No connection")
    with served(view, token=WORK, view_token="the new password", port=port):
        if is_asked:
            expect(page.locator("#caption")).to_have_text("Sign in")
            sign_in(page, LOOK)
            expect(page.locator("form.sign-in")).to_contain_text("That password is wrong.")
            sign_in(page, "the new password")
        expect(page.locator("#value")).to_have_text("REM")
        assert page.locator("form.sign-in").count() == 0


def status_of(url, password, **options):
    return ask(url + "api/beds", password=password, **options)[0]


def test_repeated_failures_are_slowed_and_logged_but_hold_up_nobody_who_is_in(monkeypatch, caplog):
    waits_s, sleep = [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: (seconds and waits_s.append(seconds), sleep(0))[1])
    with served(token=WORK, view_token="short") as (url, _):
        assert status_of(url, WORK) == 200
        assert {status_of(url, f"guess {number}") for number in range(5)} == {401}
        assert (status_of(url, WORK), waits_s) == (200, [0.5, 1])
        assert (status_of(url, "short"), waits_s) == (200, [0.5, 1, 1.5])
    assert [message.split(",")[0] for message in caplog.messages] == [
        "STREAMSCORE_HTTP_VIEW_TOKEN is short",
        "3 wrong passwords have come from 127.0.0.1",
    ]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_https(tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=bedside -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        ["openssl", *request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True
    )
    with served(token=WORK, tls=tls_context(certificate, key)) as (url, _):
        assert url.startswith("https://")
        assert status_of(url, WORK, context=ssl.create_default_context(cafile=certificate)) == 200
    for files, words in [
        ((None, key), "give --http-cert too"),
        ((certificate, None), "its own private key"),
        ((key, certificate), "its own private key"),
        ((certificate, tmp_path / "none.pem"), "none.pem cannot be read"),
    ]:
        with pytest.raises(StreamscoreError, match=words):
            tls_context(*files)
