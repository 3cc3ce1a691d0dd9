"""All of Whisper, through faster-whisper with int8 weights, on the same clips as dictation. Needs `.[bench]`."""

import re
from importlib.util import find_spec

import numpy as np

from benchmarks.common import WORK, Bench, dictation, header, row
from benchmarks.search import Stopwatch
from wfst_asr import Recognizer
from wfst_asr.acoustic.tandem.download import BASE, SMALL, Weights
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.hmm.folders import SHIPPED
from wfst_asr.io.audio import RATE
from wfst_asr.util.storage import replacing_folder

_CLIPS, _LEVEL = 40, 0.05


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
        """It needs its time stamps only to find where each 30 s window should begin."""
        options = {"without_timestamps": len(samples) < 30 * RATE, "condition_on_previous_text": False}
        segments, _ = model.transcribe(samples, "zh", beam_size=1, temperature=0, **options)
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
    speech = bench.speech("cmn-sentences")
    clips = [(clip.text, samples) for clip, samples in (speech[i * len(speech) // _CLIPS] for i in range(_CLIPS))]
    texts, recordings = zip(*clips, strict=True)
    joined = [("".join(texts), np.concatenate([samples * (_LEVEL / samples.std()) for samples in recordings]))]
    for function in systems.values():
        function(recordings[0])
    header("Speech", "System", "Character error", "CPU seconds for 100 s of audio", "Times Whisper-base's")
    for name, said in ((f"{_CLIPS} clips", clips), ("One recording", joined)):
        watch, pairs = Stopwatch(), {system: [] for system in systems}
        for text, samples in said:
            for system, function in systems.items():
                pairs[system].append((text, spelled(watch.time(system, function, samples), text)))
        seconds = sum(len(samples) for _, samples in said) / RATE
        for system, cost in watch.items():
            error = f"{character_error(pairs[system]).percent:.1f}%"
            row(name, system, error, f"{100 * cost / seconds:.1f}", f"{cost / watch['Whisper-base']:.3f}")


SECTIONS = (whisper,)
