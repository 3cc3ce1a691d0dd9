"""Correcting a transcript in headless Chromium, and keeping it through reloads, other tabs and a lost server."""

import random
import re
import shutil

import numpy as np
import pytest
import soundfile
import srt
from browsing import FINISHED, MARKUP, RIVAL, SENTENCE, download, enter, press, shows, upload
from playwright.sync_api import expect
from relay import Relay

LOST = "The server cannot be reached. Check that it is still running."


def repeated(clip, count):
    path = clip.with_name(f"{count}.wav")
    soundfile.write(path, np.tile(soundfile.read(clip)[0], count), 16000)
    return path


def retype(page, button, text):
    button.click()
    page.keyboard.insert_text(text)
    page.keyboard.press("Enter")


@pytest.fixture
def relay(server):
    with Relay(server.port) as relay:
        yield relay


def test_correcting(page, clip):
    upload(page, repeated(clip, 2))
    before = list(srt.parse(download(page, "Download SRT").path().read_text()))
    assert page.locator("#listen-words [tabindex='0']").count() == 1
    page.locator("#listen-words [tabindex='0']").press("End")
    page.keyboard.press("Enter")
    page.locator("#correction-alternatives").get_by_text("講").click()
    shows(page, RIVAL, SENTENCE)
    typed = f"{MARKUP}港水足大港"
    retype(page, page.locator(".time").last, typed)
    shows(page, RIVAL, typed)
    page.keyboard.press("Control+z")
    press(page, "Undo")
    shows(page, SENTENCE, SENTENCE)
    press(page, "Redo")
    press(page, "Redo")
    press(page, "Copy")
    assert page.evaluate("navigator.clipboard.readText()") == f"{RIVAL}\n{typed}"
    assert download(page, "Download text").path().read_text() == f"{RIVAL}\n{typed}\n"
    after = list(srt.parse(download(page, "Download SRT").path().read_text()))
    assert after[0].content == RIVAL and after[-1].content.endswith("足大港")
    assert (after[0].start, after[-1].end) == (before[0].start, before[-1].end)


def test_any_typed_line_comes_out_as_typed(page):
    rng = random.Random(0)

    def text():
        return "".join(rng.choices("台灣人講𠢕話，", k=rng.randint(1, 4)))

    cases = [([text() for _ in range(rng.randint(1, 6))], text() + text()) for _ in range(300)]
    cases += [(["用", "OK", "Google"], "用OK Google吧"), (["我", "用"], "我用 Python 3"), (["開", "燈"], "")]
    typed = page.evaluate(
        """async (cases) => {
          const { changed, changesTo, textOf } = await import("./static/changes.js");
          return cases.map(([texts, typed]) => {
            const words = texts.map((text, at) => ({ text, start: at, end: at + 1 }));
            return textOf(changed(words, changesTo(words, typed)));
          });
        }""",
        cases,
    )
    assert typed == [text for _, text in cases]


def test_a_reload_and_another_tab_lose_nothing(page, server, clip):
    upload(page, repeated(clip, 2))
    other = enter(page.context.new_page(), server)
    upload(other, clip)
    shows(page, SENTENCE, SENTENCE)
    other.get_by_label("Transcripts").select_option(index=1)
    shows(other, SENTENCE, SENTENCE)
    retype(page, page.locator(".time").first, "彼港水")
    retype(other, other.locator(".time").last, "真大")
    shows(page, "彼港水", "真大")
    for own, text in ((page, "public <a> = 開;"), (other, "public <b> = 關;")):
        own.get_by_role("tab", name="Grammar").click()
        own.get_by_role("textbox", name="Grammar").fill(text)
    page.reload()
    expect(page.get_by_role("textbox", name="Grammar")).to_have_value("public <a> = 開;")
    page.go_back()
    shows(page, "彼港水", "真大")
    page.locator(".time").first.click()
    expect(page.locator(".playing")).to_have_count(1)
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Delete")
    shows(other)
    page.get_by_label("Transcripts").select_option(index=1)
    shows(page, SENTENCE)


def test_a_long_file_shows_progress_and_can_be_cancelled(page, clip):
    long = repeated(clip, 400)
    assert long.stat().st_size > 25 << 20
    page.locator("#listen-file").set_input_files(long)
    expect(page.locator(".word").first).to_be_visible()
    page.wait_for_function("() => document.querySelector('progress').position > 0")
    press(page, "Cancel")
    expect(page.get_by_role("status")).to_have_text("Cancelled.")
    count = page.locator(".time").count()
    page.reload()
    expect(page.get_by_text("This transcript stops at 0:")).to_be_visible()
    assert page.locator(".time").count() == count < 400


def test_a_lost_server(page, relay, microphone, clip):
    enter(page, relay)
    shutil.copy(clip, microphone)
    press(page, "Speak")
    expect(page.locator("#listen-partial")).not_to_be_empty()
    relay.hold()
    page.wait_for_timeout(1000 * soundfile.info(clip).duration - 1000)
    relay.cut()
    expect(page.get_by_role("status")).to_have_text(LOST)
    expect(page.locator("#listen-partial")).to_be_empty()
    relay.mend()
    press(page, "Recognise the rest")
    expect(page.get_by_role("status")).to_have_text(FINISHED)
    relay.cut()
    press(page, "Speak")
    expect(page.get_by_role("status")).to_have_text(LOST)
    assert download(page, "Download text").path().read_text() == f"{SENTENCE}\n"


def test_speakers(page, clip):
    upload(page, repeated(clip, 2))
    press(page, "Label the speakers")
    expect(page.locator(".speaker")).to_have_text(["S1", "S1"])
    retype(page, page.locator(".speaker").first, MARKUP)
    assert download(page, "Download text").path().read_text() == f"{MARKUP}: {SENTENCE}\n" * 2
    assert "<v &lt;img" in download(page, "Download VTT").path().read_text()
    press(page, "Undo")
    expect(page.locator(".speaker")).to_have_text(["S1", "S1"])


def test_learning(page, clip, users):
    upload(page, repeated(clip, 3))
    retype(page, page.locator(".time").first, RIVAL)
    retype(page, page.locator(".time").last, "明仔載透早欲去台北看電影")
    for name, said in (("../mei", "cannot be a user's name"), ("阿美", "Sentences learnt: 2.*left out.*: 1")):
        page.get_by_label("The speaker's name").fill(name)
        page.keyboard.press("Enter")
        expect(page.locator("#learn-status")).to_contain_text(re.compile(said))
    assert RIVAL in (users / "阿美" / "sentences.tsv").read_text()
    page.reload()
    expect(page.get_by_label("Speaking")).to_have_value("阿美")
    upload(page, clip)
    (users / "阿美" / "user.json").unlink()
    page.locator("#listen-file").set_input_files(clip)
    expect(page.get_by_role("status")).to_contain_text("there is no user called 阿美")
