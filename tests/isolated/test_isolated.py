"""Golden Mandarin's isolated-syllable dictation, on one real speaker."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.stats import norm
from support import write_manifest

from wfst_asr import InputError
from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.graph.transcripts import transcript_graphs
from wfst_asr.hmm.folders import CLASSIC
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import read_manifest
from wfst_asr.isolated.adapted import MARGIN, load_isolated
from wfst_asr.isolated.enrolment import reestimated
from wfst_asr.isolated.hmms import SyllableHmms
from wfst_asr.isolated.model import KIND, Segmental, Shape, Stage
from wfst_asr.isolated.syllables import endpoints, widened
from wfst_asr.isolated.training import tokens_of, train_segmental
from wfst_asr.phonology.romanisation import numbered, parse
from wfst_asr.phonology.syllable import Reading
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.storage import load_arrays, save_arrays

SENTENCE = {"tai2": "台", "wan1": "灣", "da4": "大", "xue2": "學"}


def test_a_stage_scores_by_the_papers_formula():
    rng = np.random.default_rng(0)
    means, variances, frames = rng.normal(size=(12, 3)), rng.uniform(0.5, 2, (12, 3)), rng.normal(size=(9, 3))
    each = norm.logpdf(frames[:, None], means, np.sqrt(variances)).sum(axis=2).reshape(9, 3, 2, 2)
    expected = -np.mean([each[t, t // 3].max(axis=1) for t in range(9)], axis=0)
    assert Stage(Mixtures(np.arange(0, 13, 2), np.ones(12), means, variances), 3).costs(frames) == pytest.approx(
        expected, abs=1e-3
    )


@pytest.fixture(scope="module")
def clips(corpus):
    return [clip for clip in read_manifest(corpus / "cmn-syllables.train.tsv") if clip.speaker == "gcin5_Lo"]


def test_endpoints_find_each_syllable_of_a_sentence(clips):
    sounds = [np.pad(x, 3000) for _, x in read_clips(clips[:300:10])]
    noisy = np.concatenate(sounds) + np.random.default_rng(0).normal(0, 1e-3, sum(map(len, sounds))).astype(np.float32)
    ends = np.cumsum([len(x) for x in sounds])
    assert [np.searchsorted(ends, (span.start + span.stop) / 2) for span in endpoints(noisy)] == list(range(30))
    assert endpoints(np.zeros(16000, np.float32)) == endpoints(np.zeros(9, np.float32)) == []


def test_a_quiet_syllable_beside_loud_ones_is_found(corpus):
    manifest = read_manifest(corpus / "cmn-syllables.train.tsv")
    for speaker in {clip.speaker for clip in manifest}:
        sounds = [np.pad(x, 3000) for _, x in read_clips([clip for clip in manifest if clip.speaker == speaker][::40])]
        assert len(endpoints(np.concatenate(sounds))) == len(sounds), speaker


def test_held_out_syllables_and_a_short_neutral_tone(clips, tmp_path):
    """No speaker has a neutral tone, so one is made here by cutting tone 1 short."""
    tokens = list(tokens_of(clips[:400]))
    tokens += [(s._replace(tone=5), x[-len(x) // 2 :]) for s, x in tokens if s.tone == 1]
    train_segmental([token for n, token in enumerate(tokens) if n % 5], Shape()).save(tmp_path / "m.npz")
    model = Segmental.load(tmp_path / "m.npz")
    held_out = [(s, model.shape.frames(x)) for s, x in tokens[::5]]
    assert (
        np.mean([numbered(s)[:-1] in np.array(model.bases)[model.base_costs(x).argsort()[:5]] for s, x in held_out])
        > 0.8
    )
    right = [(s.tone, model.tones[model.tone_costs(x).argmin()] == s.tone) for s, x in held_out]
    assert np.mean([ok for _, ok in right]) > 0.85
    assert np.mean([ok for tone, ok in right if tone == 5]) > 0.7
    replace(model, lengths=model.lengths[1:]).save(tmp_path / "m.npz")
    with pytest.raises(InputError, match="not a usable"):
        Segmental.load(tmp_path / "m.npz")


def test_margins_take_in_the_pause_and_never_a_neighbour():
    spans = [slice(30, 100), slice(140, 200), slice(500, 600)]
    assert widened(spans, 50) == [slice(0, 140), slice(100, 250), slice(450, 650)]
    assert widened(spans, 0) == spans and widened([], 50) == []


def test_a_syllables_hmm_costs_what_the_decoder_finds_in_its_graph(clips):
    model, (syllable, samples) = load_model(CLASSIC), next(tokens_of(clips[200:], MARGIN))
    syllables = [syllable, *parse("zhuang1 e2 yu3 si4", "cmn")]
    graph = transcript_graphs([[("", "", [Reading((each,))])] for each in syllables], Cascade(), model.units).tied(
        model
    )
    decoder, clip = Decoder(graph.network, model.scorer(graph.label_mixtures), Pruning(1e9)), analyse(samples)
    expected = [decoder.decode(model.features(clip), entry).cost for entry in range(len(syllables))]
    # A transcript's graph has no transition costs.
    found = SyllableHmms(replace(model, transition_scale=0), syllables).costs(clip)
    assert found - found[0] == pytest.approx(np.subtract(expected, expected[0]), abs=0.05)


def test_reestimation_goes_from_the_prior_to_the_speakers_own_frames():
    old = Mixtures(np.arange(3), np.ones(2), np.zeros((2, 2), np.float32), np.ones((2, 2), np.float32))
    frames = np.random.default_rng(0).normal(2, 0.5, (20_000, 2))
    new = reestimated(old, frames, np.zeros(len(frames), int))
    assert new.means[:, 0] == pytest.approx([2, 0], abs=0.02)
    assert new.variances[:, 0] == pytest.approx([0.25, 1], abs=0.02)


def dictated(run, clips, tmp_path):
    sounds = {clip.reading: np.pad(x, 3000) for clip, x in read_clips(c for c in clips if c.reading in SENTENCE)}
    soundfile.write(tmp_path / "a.wav", np.concatenate([sounds[name] for name in SENTENCE]), 16000)
    return run("decode", "--model", tmp_path / "me", "--script", "simplified", tmp_path / "a.wav")


def test_segmental_models_keep_the_released_format_and_dictate(clips, run, tmp_path):
    chosen = [clip for n, clip in enumerate(clips) if clip.reading in SENTENCE or n % 6 == 0]
    manifest = write_manifest(tmp_path / "m.tsv", chosen)
    assert run("train", "--isolated", "--plain", manifest, "-o", tmp_path / "me").code == 0
    assert load_arrays(tmp_path / "me/segmental.npz", KIND, 1)[0]["version"] == 1
    assert dictated(run, clips, tmp_path).out == "台湾大学\n"
    assert "takes no graph" in run("decode", "--model", tmp_path / "me", "--graph", tmp_path, tmp_path / "a.wav").err


@pytest.mark.parametrize("seed", ["classic", "standard"])
def test_an_adapted_model_dictates_syllables_that_it_was_not_given(seed, clips, run, tmp_path, request):
    if seed == "standard":
        request.getfixturevalue("standard")
    bases = {name[:-1] for name in SENTENCE}
    manifest = write_manifest(tmp_path / "m.tsv", [clip for clip in clips[::25] if clip.reading[:-1] not in bases])
    assert run("train", "--isolated", "--from", seed, manifest, "-o", tmp_path / "me").code == 0
    assert dictated(run, clips, tmp_path).out == "台湾大学\n"

    header, arrays = load_arrays(path := tmp_path / "me/segmental.npz", KIND, 2)
    misshapen = {name: x[1:] if x.ndim == 2 and name.startswith("parameters") else x for name, x in arrays.items()}
    for changes, own in (({"seed": "other"}, arrays), ({"syllables": [["cmn", "b", "?", 1]]}, arrays), ({}, misshapen)):
        save_arrays(path, KIND, 2, header | changes, own)
        with pytest.raises(InputError, match="not a usable isolated-syllable model"):
            load_isolated(path)


def test_what_cannot_be_trained_is_refused_with_a_remedy(clips, run, tmp_path):
    command = "train", "--isolated", write_manifest(tmp_path / "m.tsv", clips[:2]), "-o", tmp_path / "me"
    assert "record more" in run(*command, "--front-end", "cepstra").err
    for options in (
        ["--plain", "--from", "classic"],
        ["--units", "isdp"],
        ["--from", "classic", "--front-end", "cepstra"],
    ):
        assert run(*command, *options).code == 2
    assert not (tmp_path / "me").exists()
