"""What a user does on the page."""

import re
import shutil

import soundfile
from playwright.sync_api import expect

SENTENCE, MARKUP, TOKEN = "這港水真大港", "<img src=x>", '0123456789+/%&^"<>'
# It sounds the same as the sentence.
RIVAL = "這港水真大講"
QUIET = "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"
FINISHED = re.compile("^Press a word")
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


def enter(page, server):
    page.goto(server.http)
    page.get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.get_by_role("tab", name="Listen")).to_be_visible()
    return page


def upload(page, path):
    page.locator("#listen-file").set_input_files(path)
    expect(page.get_by_role("status")).to_have_text(FINISHED)


def shows(page, *lines):
    expect(page.locator("#listen-words .utterance")).to_have_count(len(lines))
    for row, line in zip(page.locator("#listen-words .utterance").all(), lines, strict=True):
        expect(row).to_have_text(
            re.compile(r"^[\d:]+" + r"(?:[MT] \d+%|edited)?".join(map(re.escape, [*line, ""])) + "$")
        )


def download(page, button):
    with page.expect_download(timeout=90_000) as started:
        press(page, button)
    return started.value
