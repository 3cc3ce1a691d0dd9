"""All of Whisper, through faster-whisper with int8 weights, on the same clips as dictation. Needs `.[bench]`."""

import re
from importlib.util import find_spec

from benchmarks.common import WORK, Bench, dictation, header, row, shown
from benchmarks.search import Stopwatch
from wfst_asr import Recognizer
from wfst_asr.acoustic.tandem.download import BASE, SMALL, Weights
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.hmm.folders import SHIPPED
from wfst_asr.io.audio import RATE
from wfst_asr.util.storage import replacing_folder

_CLIPS = 30


def spelled(text: str, reference: str) -> str:
    """With each number in characters, in whichever way of saying it is nearest to the reference."""
    from cn2an import an2cn

    while found := re.search(r"([0-9]+(?:\.[0-9]+)?)(%?)", text):
        ways = [an2cn(found[1], mode) for mode in ("direct", "low")[: 1 + (len(found[1]) < 16)]]
        ways += [re.sub("^二", "两", way) for way in ways] + [way.replace("零", "〇") for way in ways]
        texts = [text[: found.start()] + "百分之" * len(found[2]) + way + text[found.end() :] for way in ways]
        text = min(texts, key=lambda each: character_error([(reference, each)]).percent)
    return text


def _peer(weights: Weights):
    from ctranslate2.converters import TransformersConverter
    from faster_whisper import WhisperModel

    if not (folder := WORK / weights.repository.partition("/")[2]).exists():
        converter = TransformersConverter(weights.repository, copy_files=["tokenizer.json", "preprocessor_config.json"])
        with replacing_folder(folder, "model.bin") as temporary:
            converter.convert(str(temporary), quantization="int8", force=True)
    model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=1)

    def transcribe(samples):
        segments, _ = model.transcribe(samples, "zh", beam_size=1, temperature=0, without_timestamps=True)
        return "".join(segment.text for segment in segments)

    return transcribe


def whisper(bench: Bench) -> None:
    """Greedy, and told that the language is Chinese. Each clip goes to each system in turn, on one thread."""
    if not find_spec("faster_whisper"):
        raise SystemExit("error: run pip install '.[bench]' first")
    ours = {name: Recognizer.load(dictation(), model=name) for name in SHIPPED.values()}
    ours["standard --fast"] = Recognizer.load(dictation(), model="standard", fast=True)
    systems = {name: lambda samples, own=own: own.recognize(samples).text for name, own in ours.items()}
    systems |= {"Whisper-base": _peer(BASE), "Whisper-small": _peer(SMALL)}
    header("Set", "System", "Character error", "CPU seconds for 100 s of audio")
    for name in ("cmn-sentences", "cmn-aishell"):
        speech, watch, pairs = bench.speech(name), Stopwatch(), {system: [] for system in systems}
        speech = [speech[i * len(speech) // _CLIPS] for i in range(_CLIPS)]
        for function in systems.values():
            function(speech[0][1])
        for clip, samples in speech:
            for system, function in systems.items():
                pairs[system].append((clip.text, spelled(watch.time(system, function, samples), clip.text)))
        seconds = sum(len(samples) for _, samples in speech) / RATE
        for system in systems:
            row(name, system, shown(character_error(pairs[system])), f"{100 * watch[system] / seconds:.1f}")


SECTIONS = (whisper,)
