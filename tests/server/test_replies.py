"""Every field of a released reply is still sent, with its type.

`released/COMMIT-replies.json` is `replies()` as it was at that release.
"""

import json
from pathlib import Path

import pytest
from clients import request, vosk, wav, wyoming
from wyoming.info import Describe

from benchmarks.served import pcm

RELEASES = sorted(Path(__file__).parents[1].glob("released/*-replies.json"))


def fields(value, path=""):
    """Such as `.result[].word: str`."""
    if isinstance(value, dict):
        return {found for name, part in value.items() for found in fields(part, f"{path}.{name}")}
    if isinstance(value, list):
        return {found for part in value for found in fields(part, f"{path}[]")} | {f"{path}: list"}
    return {f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


def replies(server, clip, samples):
    def ask(path, body=None):
        return json.loads(request(server, path, body and json.dumps(body), Content_Type="application/json").body)

    def upload(path, **form):
        parts = [f'name="{name}"\r\n\r\n{value}'.encode() for name, value in form.items()]
        parts.append(b'name="file"; filename="a.wav"\r\n\r\n' + wav(samples))
        body = b"".join(b"--cut\r\nContent-Disposition: form-data; " + part + b"\r\n" for part in parts) + b"--cut--"
        return json.loads(request(server, path, body, Content_Type="multipart/form-data; boundary=cut").body)

    grammar, sentence = f'public <a> = "{clip.text}";', {"text": clip.text, "lang": clip.lang}
    verbose = {"response_format": "verbose_json", "timestamp_granularities[]": "word"}
    found = {path: ask(path) for path in ("/health", "/v1/models", "/page/about", "/page/prompts?lang=cmn", "/nowhere")}
    found |= {
        "json": upload("/v1/audio/transcriptions"),
        "verbose_json": upload("/v1/audio/transcriptions", **verbose),
        "vosk": vosk(server, pcm(samples)),
        "vosk alternatives": vosk(server, pcm(samples), max_alternatives=2),
        "wyoming": wyoming(server, Describe()).data,
        "/page/grammar": ask("/page/grammar", {"grammar": grammar}),
        "/page/rejection": upload("/page/rejection", grammar=grammar),
        "/page/sandhi": ask("/page/sandhi", sentence),
        "/page/tones": upload("/page/tones", **sentence),
    }
    return {name: sorted(fields(reply)) for name, reply in found.items()}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_field_of_a_reply_is_lost(release, server, clips):
    sent = replies(server, *clips[0])
    assert [
        (name, x) for name, old in json.loads(release.read_text()).items() for x in old if x not in sent[name]
    ] == []
