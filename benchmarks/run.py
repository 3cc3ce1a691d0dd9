"""Print the tables of docs/figures.md."""

import argparse
from pathlib import Path

from benchmarks import (
    accents,
    added_words,
    assistant,
    builds,
    commands,
    keywords,
    noise,
    processes,
    readings,
    recordings,
    rooms,
    search,
    sentences,
    streams,
    switching,
    templates,
    tones,
    unlabelled,
    variants,
    whisper,
    words,
)
from benchmarks.common import Bench
from wfst_asr.hmm.folders import SHIPPED
from wfst_asr.util.parallel import limit_threads

SECTIONS = {
    section.__name__: section
    for section in (
        builds.dictation_build, builds.first_run, builds.builds, builds.scaling,
        words.words, words.adaptation, unlabelled.unlabelled, words.conditions, words.word_sandhi, words.rejection,
        commands.near_misses, commands.free_slots, keywords.keywords, keywords.wake, keywords.hot_words,
        noise.noise, rooms.rooms, rooms.strangers, whisper.whisper,
        sentences.bilingual, sentences.monolingual, switching.switching, added_words.added_words,
        accents.accents, accents.learnt_accents, sentences.sentence_sandhi,
        sentences.oracle, sentences.conversion, variants.variants, readings.readings, readings.readable,
        recordings.recordings, recordings.streaming, recordings.latency, recordings.partials,
        recordings.alignment,
        search.search, search.scoring, search.pruning, processes.startup, processes.growth, processes.jobs,
        processes.processors,
        streams.streams, streams.connections, streams.neighbours, tones.tones,
        assistant.assistant, assistant.no_commands, templates.templates,
    )
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--split", choices=("dev", "test"), default="test")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--model", choices=SHIPPED.values(), default="standard")
    parser.add_argument("--fast", action="store_true", help="leave out the second pass")
    options = parser.parse_args()
    limit_threads()
    bench = Bench(options.corpus.resolve(), options.split, options.model, fast=options.fast)
    for name in options.only:
        print(f"\n## {name} ({options.split}, {options.model}{', fast' * options.fast})", flush=True)
        SECTIONS[name](bench)


if __name__ == "__main__":
    main()
