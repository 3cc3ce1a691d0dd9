"""The entry point: commands, logging, and the turning of errors into messages and exit codes."""

import atexit
import gc
import io
import logging
import sys
from typing import Annotated

import typer

from wfst_asr.cli import alignment, authoring, listening, packing, recognition, serving, training, tutoring, voices
from wfst_asr.errors import InputError

app = typer.Typer(
    help="Offline speech recognition for Mandarin and Taiwanese.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (recognition, listening, serving, alignment, authoring, tutoring, packing, voices, training):
    for command in module.COMMANDS:
        app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"wfst-asr {version('wfst-asr')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Loading makes many lasting objects, which the collector would otherwise scan again and again, and at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="replace")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("wfst_asr").setLevel(logging.INFO)
    try:
        app(prog_name="wfst-asr")
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        fault = f"{error.filename}: {error.strerror}" if error.filename else error
        sys.exit(f"error: {fault}; check the path, its permissions and the free space")
    except KeyboardInterrupt:
        sys.exit(130)
