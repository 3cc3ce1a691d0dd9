"""The Tones tab."""

import re

from browsing import SENTENCE, say
from playwright.sync_api import expect

from wfst_asr.server.page import tones


def test_tones(page, microphone, clip):
    page.get_by_role("tab", name="Tones").click()
    page.get_by_label("Sentence").fill("台灣")
    page.get_by_label("Language").first.select_option(label="Taiwanese (north)")
    expect(page.locator("#tones-changes li").first).to_contain_text(re.compile("tai5 → tai3.*tone circle.*if north"))
    page.get_by_label("Sentence").fill(SENTENCE)
    say(page, microphone, clip, "Say it")
    expect(page.get_by_role("status")).to_contain_text(re.compile("[4-6] right, [01] wrong"))
    assert all("L" in curve.get_attribute("d") for curve in page.locator("svg .own").all())
    expect(page.locator("#tones-trust")).to_contain_text("%")
    page.get_by_label("Sentence").fill("tsit káng tsuí tsin tuā kang")
    say(page, microphone, clip, "Say it")
    expect(page.locator("#tones-missed")).to_contain_text(re.compile("kang1 stays.*last syllable keeps its tone"))


def test_characters_stay_as_typed_beside_digits():
    shown = tones.sandhi(tones.Sentence("我有26隻狗", "cmn", "south"))["syllables"]
    assert "".join(syllable["text"] for syllable in shown) == "我有二十六隻狗"
