"""The command that prepares a graph for a small machine."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import DictationGraph, ModelName, output

_log = logging.getLogger(__name__)


def pack(
    graph: Annotated[Path, typer.Argument(help="A compiled graph.")],
    folder: Annotated[Path, output("The folder to write. Give it to --graph on the other machine.")],
    model: ModelName = None,
    dictation: DictationGraph = None,
    second_pass: Annotated[
        bool, typer.Option("--second-pass", help="Keep the second pass of Mandarin dictation.")
    ] = False,
) -> None:
    """Write a graph and its model as one small folder that runs with no compiler and no network.

    Example: wfst-asr pack build/home -o home-pack
    """
    from wfst_asr.tools.pack import write_pack

    size = write_pack(graph, folder, model, dictation, second_pass=second_pass)
    _log.info("%s is packed, in %.1f MB", folder, size / 1e6)


COMMANDS = (pack,)
