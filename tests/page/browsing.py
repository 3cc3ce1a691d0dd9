"""What a user does on the page."""

import shutil

import soundfile
from playwright.sync_api import expect

SENTENCE, MARKUP, TOKEN = "這港水真大港", "<img src=x>", '0123456789+/%&^"<>'
QUIET = "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"
expect.set_options(timeout=60_000)


def press(page, name):
    """By keyboard."""
    page.get_by_role("button", name=name, exact=True).press("Enter")


def say(page, microphone, clip, button):
    shutil.copy(clip, microphone)
    press(page, button)
    expect(page.get_by_role("button", name="Stop")).to_be_visible()
    page.wait_for_timeout(1000 * soundfile.info(clip).duration)
    press(page, "Stop")


def download(page, button):
    with page.expect_download(timeout=90_000) as started:
        press(page, button)
    return started.value
