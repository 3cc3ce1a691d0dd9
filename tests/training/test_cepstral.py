import re
from dataclasses import replace

import numpy as np
import pytest
from support import word_table, write_manifest

from wfst_asr import Recognizer
from wfst_asr.acoustic.cepstral import fmllr
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.evaluation.error_rates import clip_error
from wfst_asr.io.manifest import read_manifest
from wfst_asr.rules.syntax import read_rules
from wfst_asr.tools.prompts import candidates, cover, phonetic_units
from wfst_asr.training import stages
from wfst_asr.training.discriminative import extended_baum_welch
from wfst_asr.training.estimation import fit_mixture


def test_splitting_and_em_recover_a_known_mixture():
    rng = np.random.default_rng(0)
    frames = np.vstack([rng.normal([-4, 0], [1, 2], (3000, 2)), rng.normal([4, 1], [1, 1], (1000, 2))])
    mixture = fit_mixture(frames.astype(np.float32), 2, rng)
    order = mixture.means[:, 0].argsort()
    assert mixture.weights[order] == pytest.approx([0.75, 0.25], abs=0.02)
    assert mixture.means[order] == pytest.approx(np.array([[-4, 0], [4, 1]]), abs=0.15)
    assert mixture.variances[order] == pytest.approx(np.array([[1, 4], [1, 1]]), rel=0.15)


def test_fmllr_undoes_a_known_distortion():
    rng = np.random.default_rng(0)
    means = rng.normal(0, 3, (5000, 4))
    truth = fmllr.identity(4) + rng.normal(0, 0.1, (4, 5))
    frames = fmllr.extend((means + rng.normal(size=means.shape) - truth[:, -1]) @ np.linalg.inv(truth[:, :-1]).T)
    statistics = fmllr.Statistics(frames, np.ones_like(means), means)
    assert fmllr.maximise_rows(fmllr.identity(4), 5000, statistics.quadratic(), means.T @ frames) == pytest.approx(
        truth, abs=0.05
    )
    basis = fmllr.Basis(np.eye(20) / 3.3, np.full(20, 100.0))
    assert basis.transform(basis.estimate(statistics, steps=60), 4) == pytest.approx(truth, abs=0.05)
    assert not basis.estimate(statistics.part(slice(0))).any()


def test_a_discriminative_step_moves_away_from_rivals_frames():
    old = Mixtures(np.arange(2), np.ones(1), np.zeros((1, 1)), np.ones((1, 1)))
    own, rivals = np.array([[100.0, 0, 100]]), np.array([[100.0, 100, 200]])
    assert extended_baum_welch(old, own, own).means == pytest.approx(0)
    assert -1 < extended_baum_welch(old, own, rivals).means[0, 0] < -0.1


def test_saving_barely_changes_a_model(model, tmp_path):
    model.save(tmp_path)
    again = load_model(tmp_path)
    assert again.tying_id == model.tying_id
    assert np.abs((again.spectral.means - model.spectral.means) / np.sqrt(model.spectral.variances)).mean() < 0.02


def test_prompts_are_the_greedy_cover(lexicons):
    words = {word: readings[0] for word, readings in list(candidates(None, "nan", lexicons).items())[:300]}
    left, expected = set().union(*map(phonetic_units, words.values())), []
    while left:
        expected.append(max(words, key=lambda word: len(phonetic_units(words[word]) & left)))
        left -= phonetic_units(words[expected[-1]])
    assert list(cover(words)) == expected


def test_training_resumes_sets_bad_clips_aside_and_gives_a_usable_model(
    corpus, speech, run, write, tmp_path, monkeypatch
):
    clips = read_manifest(corpus / "cmn-words.train.tsv")[:500]
    bad = [
        replace(clips[0], id="missing", audio=tmp_path / "none.wav"),
        replace(clips[0], id="unreadable-text", text="жю"),
        replace(clips[0], id="mismatched", text="這一句話比那一段錄音長得太多太多了所以它們根本對不起來"),
    ]
    command = (
        "train",
        write_manifest(tmp_path / "m.tsv", clips + bad),
        "-o",
        tmp_path / "model",
        "--copies",
        0,
        "--jobs",
        2,
    )

    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(stages.transforms, "lda", killed)
        assert run(*command).code == 130
    assert not (tmp_path / "model" / "acoustic.npz").exists()
    resumed = run(*command)
    assert resumed.code == 0
    assert re.findall("stage: (.*)", resumed.err)[0] == "lda mllt"
    aside = (tmp_path / "model" / "set-aside.tsv").read_text()
    assert all(clip.id in aside for clip in bad)

    held_out = speech("cmn-words.dev")[:80]
    assert (
        run(
            "compile",
            write("w.tsv", word_table(c for c, _ in held_out)),
            "-o",
            tmp_path / "g",
            "--model",
            tmp_path / "model",
        ).code
        == 0
    )
    recognizer = Recognizer.load(tmp_path / "g")
    assert clip_error((clip.text, recognizer.recognize(x).text) for clip, x in held_out).percent < 15


def test_variants_find_the_lost_retroflexion_that_the_labellers_heard(corpus, run, tmp_path):
    result = run(
        "variants",
        "--lang",
        "cmn",
        corpus / "cmn-accented.train.tsv",
        "--model",
        "classic",
        "--most-clips",
        90,
        "--least-count",
        3,
        "-o",
        tmp_path / "a.rules",
    )
    assert result.code == 0
    found = {
        " ".join(r.line.text.split()[:3]) for rule in read_rules(tmp_path / "a.rules").rules for r in rule.rewrites
    }
    assert {"[zh-] -> [z-]", "[sh-] -> [s-]"} <= found


def test_another_channel_of_the_same_recording_does_not_resume_from_the_first(write, tmp_path):
    from wfst_asr.training.runs import work_folder

    write("a.wav", "")
    (clip,), folders = read_manifest(write("m.tsv", "id\taudio\na\ta.wav\n")), set()
    for channel in (None, 1, 2):
        with work_folder(tmp_path / "work", [replace(clip, channel=channel)], "wfst_asr.training.train") as folder:
            folders.add(folder)
    assert len(folders) == 3
