"""The command that serves a recognizer to other programs and to a browser."""

import logging
import os
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import (
    DictationGraph,
    Fallback,
    Fast,
    GraphAccent,
    GraphFolder,
    Jobs,
    ModelName,
    NarrowLang,
    ProfileFile,
    ScriptName,
    WordsFile,
    recognizer_of,
)
from wfst_asr.errors import InputError
from wfst_asr.io.audio import HIGHEST_RATE, LOWEST_RATE, RATE

_HIGHEST_PORT, _WYOMING_PORT = 65_535, 10_300
_log = logging.getLogger(__name__)


class Guarded(StrEnum):
    lock = "lock"
    alarm = "alarm"
    garage = "garage"


def serve(
    graph: GraphFolder = None,
    home_assistant: Annotated[
        str | None, typer.Option(metavar="URL", help="Follow this home, with the token in HOME_ASSISTANT_TOKEN.")
    ] = None,
    home_assistant_config: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Its folder, for custom_sentences and configuration.yaml.")
    ] = None,
    recipe: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="How to build its graph.", show_default="assistant.toml")
    ] = None,
    allow_device: Annotated[
        list[Guarded] | None, typer.Option(help="Let its commands work these too; may be repeated.")
    ] = None,
    wildcards: Annotated[
        bool, typer.Option(help="Hear its commands with free text too, which loads dictation.")
    ] = True,
    wake: Annotated[
        list[str] | None, typer.Option(metavar="PHRASE", help="A wake word to serve over Wyoming; may be repeated.")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=_HIGHEST_PORT, help="For the page, Vosk and OpenAI. 0 takes a free one.")
    ] = 2700,
    wyoming_port: Annotated[
        int | None, typer.Option(min=0, max=_HIGHEST_PORT, help="Serve Home Assistant too; 10300 is usual.")
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on. Any but loopback needs a token.")] = "127.0.0.1",
    token: Annotated[str | None, typer.Option(envvar="WFST_ASR_TOKEN", help="What clients must present.")] = None,
    wyoming_host: Annotated[str | None, typer.Option(help="Wyoming's address.", show_default="--host")] = None,
    open_wyoming: Annotated[
        bool, typer.Option("--open-wyoming", help="Let other machines use Wyoming, which has no token.")
    ] = False,
    discovery: Annotated[
        bool | None, typer.Option(help="Announce Wyoming to Home Assistant.", show_default="if it is open to a home")
    ] = None,
    sample_rate: Annotated[
        int, typer.Option(min=LOWEST_RATE, max=HIGHEST_RATE, help="Of Vosk clients that state none; Vosk's is 8000.")
    ] = RATE,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE.pem", help="Serve HTTPS with this certificate and its key.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name that the server goes by; may be repeated.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="A site whose pages may call it; may be repeated.")
    ] = None,
    max_connections: Annotated[int, typer.Option(min=1, max=10_000)] = 128,
    max_upload: Annotated[float, typer.Option(min=0.01, max=4096, metavar="MB")] = 2048,
    max_idle: Annotated[float, typer.Option(min=0.1, max=86_400, metavar="SECONDS")] = 30,
    script: ScriptName = None,
    readable: Annotated[bool, typer.Option("--readable", help="Write digits and punctuation.")] = False,
    profile: ProfileFile = None,
    words: WordsFile = None,
    lang: NarrowLang = None,
    accent: GraphAccent = None,
    model: ModelName = None,
    jobs: Jobs = None,
    fast: Fast = False,
    fallback: Fallback = False,
    dictation: DictationGraph = None,
) -> None:
    """Serve Vosk and OpenAI clients, Home Assistant, and a page to try it in, until Ctrl-C.

    Example: wfst-asr serve --home-assistant http://homeassistant.local:8123 --open-wyoming
    """
    from wfst_asr.graph.recipe import located
    from wfst_asr.home_assistant.link import ASSISTANT, TOKEN, Link
    from wfst_asr.server.settings import Settings, is_loopback
    from wfst_asr.util.parallel import default_jobs

    link = None
    if home_assistant is not None:
        if graph:
            raise typer.BadParameter("--home-assistant builds its own graph; leave out --graph, or give --recipe")
        link = Link(
            home_assistant, os.environ.pop(TOKEN, "").strip(), home_assistant_config, recipe or ASSISTANT,
            tuple(map(str, allow_device or ())), lang and str(lang), model, accent and located(accent), wildcards,
        )  # fmt: skip
        wyoming_port = _WYOMING_PORT if wyoming_port is None else wyoming_port
        wyoming_host = "0.0.0.0" if open_wyoming and wyoming_host is None and is_loopback(host) else wyoming_host
    elif home_assistant_config or recipe or allow_device or not wildcards:
        raise typer.BadParameter(
            "--home-assistant-config, --recipe, --allow-device and --no-wildcards go with --home-assistant"
        )
    wyoming_host = host if wyoming_host is None else wyoming_host
    settings = Settings(
        host=host,
        port=port,
        wyoming_host=wyoming_host,
        wyoming_port=wyoming_port,
        open_wyoming=open_wyoming,
        discovery=bool(link and not is_loopback(wyoming_host)) if discovery is None else discovery,
        wake=tuple(wake or ()),
        sample_rate=sample_rate,
        token=token,
        certificate=certificate,
        hosts=tuple(allow_host or ()),
        origins=tuple(allow_origin or ()),
        script=script and str(script),
        readable=readable,
        connections=max_connections,
        idle_seconds=max_idle,
        upload_megabytes=max_upload,
        jobs=jobs or default_jobs(),
    )
    needed = ["aiohttp", "wyoming", *["zeroconf"] * settings.discovery]
    if missing := [name for name in needed if not find_spec(name)]:
        raise InputError(f"serving needs {' and '.join(missing)}; in the checkout, run: pip install '.[server]'")
    import asyncio

    from wfst_asr.home_assistant.follower import Follower
    from wfst_asr.server import app
    from wfst_asr.server.internals import model_folder

    home = None
    if link:
        if is_loopback(wyoming_host) and not is_loopback(link.host):
            _log.warning("only this machine can reach Wyoming; if Home Assistant is on another, add --open-wyoming")
        home = (follower := Follower(link)), asyncio.run(follower.first())
        graph, lang, accent = home[1].graph, None, None
    recognizer = recognizer_of(
        graph, profile, words, model, lang, accent, fast=fast, fallback=fallback, dictation=dictation
    )
    app.serve(recognizer, model_folder(recognizer), settings, home)


COMMANDS = (serve,)
