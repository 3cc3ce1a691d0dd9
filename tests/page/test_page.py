"""Headless Chromium drives each part of the page, with a real clip as its microphone."""

import re
from pathlib import Path

import numpy as np
import soundfile
import srt
from browsing import FINISHED, MARKUP, SENTENCE, download, press, say, shows
from playwright.sync_api import expect

from benchmarks.served import hush
from wfst_asr import Recognizer
from wfst_asr.io.manifest import read_manifest
from wfst_asr.phonology.romanisation import numbered, parse
from wfst_asr.server.page import routes


def test_tabs_by_keyboard_and_both_languages(page):
    page.get_by_role("tab", name="Listen").press("ArrowRight")
    expect(page.get_by_role("tab", name="Grammar", selected=True)).to_be_focused()
    page.go_back()
    expect(page.get_by_role("tabpanel", name="Listen")).to_be_visible()
    page.go_forward()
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
    expect(page.get_by_role("status")).to_have_text(FINISHED)
    shows(page, SENTENCE)
    expect(page.locator(".word small").first).to_have_text(re.compile(r"T \d+%"))
    page.locator(".time").click()
    expect(page.locator(".playing")).to_have_count(1)
    say(page, microphone, clip, "Speak")
    shows(page, SENTENCE, SENTENCE)
    first, second = srt.parse(download(page, "Download SRT").path().read_text())
    assert first.content == second.content == SENTENCE and first.end < second.start


def test_files_chosen_and_dropped(page, clip):
    page.locator("#listen-file").set_input_files({"name": MARKUP, "mimeType": "audio/wav", "buffer": b"rubbish"})
    expect(page.get_by_role("status")).to_contain_text("not audio")
    press(page, "中文")
    expect(page.get_by_role("status")).to_have_text(re.compile("^這不是可以讀取的錄音檔"))
    press(page, "English")
    dropped = page.evaluate_handle(
        "(bytes) => { const data = new DataTransfer();"
        " data.items.add(new File([Uint8Array.from(bytes)], 'lesson.wav')); return data; }",
        list(clip.read_bytes()),
    )
    page.dispatch_event("#transcript", "drop", {"dataTransfer": dropped})
    expect(page.get_by_role("status")).to_have_text(FINISHED)
    saved = download(page, "Download VTT")
    assert saved.suggested_filename == "lesson.vtt" and SENTENCE in saved.path().read_text()


def test_grammar(page, microphone, clip):
    page.get_by_role("tab", name="Grammar").click()
    editor = page.get_by_role("textbox", name="Grammar")
    say(page, microphone, clip, "Speak")
    expect(page.locator(".rejected").first).to_contain_text(
        re.compile(r"Rejected: \d+% sure, and \d+% is needed.*(syllables|sentence).*nearest.*Heard instead: [a-z]+ ")
    )
    expect(page.locator("#grammar-record")).to_have_attribute("data-state", "idle")
    editor.fill("public <a> = 開燈\n  | 關燈\n  | <img>;")
    press(page, "Check the grammar")
    expect(page.get_by_role("status")).to_contain_text(re.compile("Line 3: .*<img>"))
    expect(page.locator("#grammar-lines .error")).to_have_text("3")
    press(page, "中文")
    expect(page.get_by_role("status")).to_contain_text("第 3 行：沒有 <img> 這條規則")
    press(page, "English")
    editor.fill(f"public <a> = 開燈 | {SENTENCE} {{flow={MARKUP}}};")
    say(page, microphone, clip, "Speak")
    expect(page.locator(".result dl")).to_have_text(f'flow"{MARKUP}"')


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
    for take in (tmp_path / "prompt.wav", clip):
        say(page, microphone, take, "Read these")
        expect(page.locator("#voice-record")).to_have_attribute("data-state", "idle")
    page.reload()
    expect(page.get_by_role("status")).to_have_text("1 of 10 recorded.")
    assert page.locator("#voice-steps button").all_inner_texts()[:3] == ["✓ 1", "✗ 2", "3"]
    saved = download(page, "Download the profile")
    expect(page.locator("#voice-warnings")).to_contain_text("Group 2: it does not match")
    assert Recognizer.load(graph, profile=saved.path()).recognize(clip).confidence
