"""Accents as rule files: the shipped ones, and ones learnt from fifty sentences."""

from dataclasses import replace

from benchmarks.common import WORK, Bench, compiled, dictation, header, recognize, row, shown
from wfst_asr import Result
from wfst_asr.acoustic.loading import load_model
from wfst_asr.graph.recipe import DICTATION, read_recipe
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.training.variants import LEAST_SHARE, LEAST_TIMES, confusions, rule_file
from wfst_asr.util.resources import MODELS

KINMEN = "nan-kinmen"


def accents(bench: Bench) -> None:
    header("`--lang nan` with", "Character error")
    for accent in ("any", "kinmen"):
        row(f"`--accent {accent}`", shown(bench.characters(KINMEN, bench.results(KINMEN, dictation("nan", accent)))))


def learnt_accents(bench: Bench) -> None:
    """Two-fold cross-validation: rules from the even clips decode the odd ones, and the reverse."""
    recipe, speech = replace(read_recipe(DICTATION, "nan"), size=0.25), bench.speech(KINMEN)
    results, model = [Result()] * len(speech), load_model(MODELS / bench.model)
    for fold in (0, 1):
        found = confusions([clip for clip, _ in speech[fold::2]], "nan", model, Lexicons())
        (path := WORK / f"kinmen-{fold}.rules").write_text(rule_file(found, "nan", LEAST_SHARE, LEAST_TIMES), "utf-8")
        recognizer = bench.recognizer(compiled(f"kinmen-{fold}", replace(recipe, accent=str(path))))
        results[1 - fold :: 2] = recognize(recognizer, (samples for _, samples in speech[1 - fold :: 2]))
    header("Rules", "Character error")
    row("none", shown(bench.characters(KINMEN, bench.results(KINMEN, compiled("kinmen-none", recipe)))))
    row("learnt from the other half", shown(bench.characters(KINMEN, results)))


SECTIONS = (accents, learnt_accents)
