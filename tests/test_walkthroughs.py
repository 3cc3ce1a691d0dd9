"""A reader who follows a walk-through sees what it shows."""

import re
import shlex
from pathlib import Path

import pytest
import soundfile

PAGES = Path(__file__).parent.parent / "docs/walkthroughs"
RECORDINGS = {"brighter.wav": "我要增加亮度", "other.wav": "漳州如家酒店"}


@pytest.mark.parametrize("page", ["command.md", "accent.md"])
def test_each_step_in_order(page, run, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = (PAGES / page).read_text(), {}
    for name, said in RECORDINGS.items():
        if name in text:
            request.getfixturevalue("standard")
            clips = request.getfixturevalue("speech")("cmn-commands.dev")
            soundfile.write(name, next(samples for clip, samples in clips if clip.text == said), 16000)
    for name, kind, block in re.findall(r"(?:Save this as `(\S+)`:\s+)?```(\w+)\n(.*?)```", text, re.DOTALL):
        if name:
            Path(name).write_text(block)
        elif kind == "python":
            exec(block, names)
        for command, expected in re.findall(r"\$ wfst-asr (.*)\n([^$]*)", block):
            result = run(*shlex.split(command))
            assert result.out == expected if expected.strip(".\n") else result.code == 0, (command, result)
