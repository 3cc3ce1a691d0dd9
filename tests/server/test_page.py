"""Headless Chromium drives each part of the page, with a real clip as its microphone."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import srt
from playwright.sync_api import expect, sync_playwright

from benchmarks.served import hush, served
from wfst_asr import Recognizer
from wfst_asr.io.manifest import read_manifest
from wfst_asr.phonology.romanisation import numbered, parse
from wfst_asr.server.page import routes, tones

SENTENCE, MARKUP, TOKEN = "這港水真大港", "<img src=x>", '0123456789+/%&^"<>'
QUIET = "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def clip(speech, tmp_path_factory):
    samples = next(samples for clip, samples in speech("nan-sentences.dev") if clip.text.startswith(SENTENCE))
    path = tmp_path_factory.mktemp("page") / "clip.wav"
    soundfile.write(path, np.concatenate([hush(0.3), samples, hush(1)]), 16000)
    return path


@pytest.fixture(scope="module")
def microphone(clip):
    """Chromium reads this file each time that the microphone is opened."""
    return clip.with_name("microphone.wav")


@pytest.fixture(scope="module")
def browser(microphone):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on the PATH")
    fake = "--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={microphone}%noloop"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, *fake])


@pytest.fixture(scope="module")
def graph(compiled):
    return compiled("a.jsgf", f"public <a> = {SENTENCE} | 開燈;")


@pytest.fixture(scope="module")
def server(browser, graph, standard):
    with served("--graph", graph, "--model", "standard", "--token", TOKEN) as running:
        yield running


@pytest.fixture
def page(browser, server):
    """On a phone. Nothing may fail, come from elsewhere, or be wider than the screen."""
    with browser.new_context(
        viewport={"width": 360, "height": 740}, locale="en", permissions=["microphone"]
    ) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: server.http in request.url or faults.append(request.url))
        page.goto(server.http)
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")
        expect(page.get_by_role("tab", name="Listen")).to_be_visible()
        yield page
        assert not faults and not page.locator("main img").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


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


def test_tabs_by_keyboard_and_both_languages(page):
    page.get_by_role("tab", name="Listen").press("ArrowRight")
    expect(page.get_by_role("tab", name="Grammar", selected=True)).to_be_focused()
    press(page, "中文")
    page.reload()
    expect(page.get_by_role("tabpanel", name="語法")).to_be_visible()
    expect(page.locator("html")).to_have_attribute("lang", "zh-TW")
    strings = page.evaluate("import('./static/strings.js').then((module) => module.STRINGS)")
    assert all(zh and en and set(re.findall("{.}", zh)) == set(re.findall("{.}", en)) for zh, en in strings.values())
    source = "".join(path.read_text() for path in Path(routes.__file__).with_name("static").iterdir())
    assert set(re.findall(r'(?:data-text=|phrase\(|Problem\(|show\()"(\w+)"', source)) <= set(strings)
    assert not re.search("innerHTML|insertAdjacentHTML", source)


def test_listen(page, microphone, clip):
    say(page, microphone, clip, "Speak")
    expect(page.get_by_role("status")).to_have_text("Press a word to hear it.")
    assert "".join(page.locator(".word b").all_inner_texts()) == SENTENCE
    expect(page.locator(".word small").first).to_have_text(re.compile(r"T \d+%"))
    assert page.locator(".word").first.evaluate("(word) => (word.click(), word.classList.contains('playing'))")
    expect(page.locator(".playing")).to_have_count(0)
    assert [cue.content for cue in srt.parse(download(page, "Download SRT").path().read_text())] == [SENTENCE]


def test_files_chosen_and_dropped(page, clip):
    page.locator("#listen-file").set_input_files({"name": MARKUP, "mimeType": "audio/wav", "buffer": b"rubbish"})
    expect(page.get_by_role("status")).to_contain_text("file: ")
    dropped = page.evaluate_handle(
        "(bytes) => { const data = new DataTransfer();"
        " data.items.add(new File([Uint8Array.from(bytes)], 'lesson.wav')); return data; }",
        list(clip.read_bytes()),
    )
    page.dispatch_event("#transcript", "drop", {"dataTransfer": dropped})
    expect(page.get_by_role("status")).to_have_text("Press a word to hear it.")
    saved = download(page, "Download VTT")
    assert saved.suggested_filename == "lesson.vtt" and SENTENCE in saved.path().read_text()


def test_grammar(page, microphone, clip):
    page.get_by_role("tab", name="Grammar").click()
    editor = page.get_by_role("textbox", name="Grammar")
    say(page, microphone, clip, "Speak")
    expect(page.locator(".rejected").first).to_contain_text(
        re.compile(r"Rejected: \d+% sure, and \d+% is needed.*near")
    )
    expect(page.locator("#grammar-record")).to_have_attribute("data-state", "idle")
    editor.fill("public <a> = 開燈\n  | 關燈\n  | <img>;")
    press(page, "Check the grammar")
    expect(page.get_by_role("status")).to_contain_text(re.compile("Line 3: .*<img>"))
    expect(page.locator("#grammar-lines .error")).to_have_text("3")
    editor.fill(f"public <a> = 開燈 | {SENTENCE} {{flow={MARKUP}}};")
    say(page, microphone, clip, "Speak")
    expect(page.locator(".result dl")).to_have_text(f'flow"{MARKUP}"')


def test_tones(page, microphone, clip):
    page.get_by_role("tab", name="Tones").click()
    page.get_by_label("Sentence").fill("台灣")
    page.get_by_label("Language").first.select_option(label="Taiwanese (north)")
    expect(page.locator("#tones-changes li").first).to_contain_text(re.compile("tai5 → tai3.*tone circle.*if north"))
    page.get_by_label("Sentence").fill(SENTENCE)
    say(page, microphone, clip, "Say it")
    expect(page.get_by_role("status")).to_contain_text(re.compile("[3-6] of 6 syllables fit"))
    assert all("L" in curve.get_attribute("d") for curve in page.locator("svg .own").all())
    expect(page.locator("#tones-trust")).to_contain_text("%")


def test_characters_stay_as_typed_beside_digits():
    shown = tones.sandhi(tones.Sentence("我有26隻狗", "cmn", "south"))["syllables"]
    assert "".join(syllable["text"] for syllable in shown) == "我有二十六隻狗"


def test_my_voice(page, clip, graph, corpus, microphone, tmp_path):
    """The first prompt is read in recorded syllables, and the second is not what is said."""
    page.get_by_role("tab", name="My voice").click()
    page.locator("#voice-lang").select_option(label="Mandarin")
    expect(page.get_by_role("status")).to_have_text("0 of 10 recorded.")
    syllables = parse(" ".join(page.locator("#voice-prompt span").all_inner_texts()), "cmn")
    recorded = {one.reading: one for one in read_manifest(corpus / "cmn-syllables.train.tsv")[::-1]}
    pieces = []
    for syllable in syllables:
        one = recorded.get(numbered(syllable)) or recorded[numbered(syllable._replace(tone=1))]
        samples = soundfile.read(one.audio, start=round(16000 * one.start), stop=round(16000 * one.end))[0]
        loud = np.flatnonzero(abs(samples) > 0.05 * abs(samples).max())
        pieces.append(samples[loud[0] : loud[-1]])
    soundfile.write(tmp_path / "prompt.wav", np.concatenate([hush(0.3), *pieces, hush(0.3)]), 16000)
    for count, take in enumerate((tmp_path / "prompt.wav", clip), 1):
        say(page, microphone, take, "Read these")
        expect(page.get_by_role("status")).to_have_text(f"{count} of 10 recorded.")
    saved = download(page, "Download the profile")
    expect(page.get_by_role("status")).to_contain_text("are left out: 2.")
    assert Recognizer.load(graph, profile=saved.path()).recognize(clip).confidence
