"""Headless Chromium and a real server, with a real clip as the microphone."""

import os
import shutil

import numpy as np
import pytest
import soundfile
from browsing import QUIET, RIVAL, SENTENCE, TOKEN, enter
from playwright.sync_api import sync_playwright

from benchmarks.served import hush, served


@pytest.fixture(scope="session")
def clip(speech, tmp_path_factory):
    samples = next(samples for clip, samples in speech("nan-sentences.dev") if clip.text.startswith(SENTENCE))
    path = tmp_path_factory.mktemp("page") / "clip.wav"
    soundfile.write(path, np.concatenate([hush(0.3), samples, hush(1)]), 16000)
    return path


@pytest.fixture(scope="session")
def microphone(clip):
    """Chromium reads this file each time that the microphone is opened."""
    return clip.with_name("microphone.wav")


@pytest.fixture(scope="module")
def browser(microphone):
    """Playwright keeps an event loop running, which other modules' tests cannot have."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on the PATH")
    fake = "--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={microphone}%noloop"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, *fake])


@pytest.fixture(scope="session")
def graph(compiled):
    return compiled(
        "a.jsgf", f'public <a> = /9/ {SENTENCE} | /9/ 開燈 | /1/ {RIVAL[:-2]} "{RIVAL[-2:]}=nan:tua7-kang2";'
    )


@pytest.fixture(scope="module")
def users(tmp_path_factory):
    return tmp_path_factory.mktemp("users")


@pytest.fixture(scope="module")
def server(browser, graph, standard, users):
    options = "--graph", graph, "--model", "standard", "--token", TOKEN, "--max-upload", 100
    with served(*options, env={"WFST_ASR_USERS": str(users)}) as running:
        yield running


@pytest.fixture
def page(browser, server):
    """On a phone. Nothing may fail, come from elsewhere, or be wider than the screen."""
    allowed = ["microphone", "clipboard-read", "clipboard-write"]
    with browser.new_context(viewport={"width": 360, "height": 740}, locale="en", permissions=allowed) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: "://127.0.0.1:" in request.url or faults.append(request.url))
        yield enter(page, server)
        assert not faults and not page.locator("main img").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
