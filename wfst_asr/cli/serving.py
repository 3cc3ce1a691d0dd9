"""The command that serves a recognizer to other programs and to a browser."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import (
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

_HIGHEST_PORT = 65_535


def serve(
    graph: GraphFolder = None,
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
    max_upload: Annotated[float, typer.Option(min=0.01, max=4096, metavar="MB")] = 25,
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
) -> None:
    """Serve Vosk and OpenAI clients, Home Assistant, and a page to try it in, until Ctrl-C.

    Example: wfst-asr serve --graph build/assistant --wyoming-port 10300
    """
    from wfst_asr.server.settings import Settings
    from wfst_asr.util.parallel import default_jobs

    settings = Settings(
        host=host,
        port=port,
        wyoming_host=host if wyoming_host is None else wyoming_host,
        wyoming_port=wyoming_port,
        open_wyoming=open_wyoming,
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
    if missing := [name for name in ("aiohttp", "wyoming") if not find_spec(name)]:
        raise InputError(f"serving needs {' and '.join(missing)}; in the checkout, run: pip install '.[server]'")
    from wfst_asr.server import app
    from wfst_asr.server.internals import model_folder

    recognizer = recognizer_of(graph, profile, words, model, lang, accent, fast=fast)
    app.serve(recognizer, model_folder(recognizer), settings)
