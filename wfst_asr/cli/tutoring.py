"""The command that grades a learner's tones."""

import json
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.authoring import Text, sandhi_rules
from wfst_asr.cli.common import Accent, Language, ModelName, RuleFiles

_PICTURES = (".png", ".svg", ".pdf")
_LONGEST_SECONDS = 60


def tutor(
    audio: Annotated[Path, typer.Argument(help="A recording of the sentence, said once.")],
    text: Text,
    lang: Language,
    accent: Accent = "south",
    plot: Annotated[Path | None, typer.Option(help="Draw the expected and heard pitch: .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    rules: RuleFiles = None,
    model: ModelName = None,
) -> None:
    """Grade each syllable's tone as right, wrong or unsure. Exit 1 if the sentence was not said.

    Example: wfst-asr tutor clip.wav 這港水真大港 --lang nan --plot clip.png
    """
    if plot and plot.suffix.lower() not in _PICTURES:
        raise typer.BadParameter(f"--plot takes a name ending in {', '.join(_PICTURES)}")
    from wfst_asr.acoustic.loading import choose_model
    from wfst_asr.hmm.folders import model_folders
    from wfst_asr.io.audio import file_blocks, whole
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.tools.tutor import report
    from wfst_asr.tools.tutor.grading import NotSaid, graded
    from wfst_asr.tools.tutor.lesson import Lesson
    from wfst_asr.tools.tutor.listening import Listener

    samples = whole(file_blocks(audio), audio, _LONGEST_SECONDS)
    lesson = Lesson.of(" ".join(text), str(lang), Lexicons(), sandhi_rules(lang, accent, rules))
    listener = Listener(choose_model(model_folders(model)))
    try:
        heard = graded(lesson, listener.take(samples), listener)
    except NotSaid as error:
        raise NotSaid(f"{audio}: {error}") from None
    expected = lesson.described()
    pairs = list(zip(expected["syllables"], heard, strict=True))
    print(json.dumps(expected | {"heard": heard}, ensure_ascii=False) if as_json else "\n".join(report.lines(pairs)))
    if plot:
        from wfst_asr.alignment.plot import chinese_font

        report.draw(pairs, plot, chinese_font())


COMMANDS = (tutor,)
