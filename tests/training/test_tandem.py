"""Simulated speech, the PyTorch network against plain references, and whole small runs of training."""

import re
from dataclasses import replace

import numpy as np
import parselmouth
import pytest
import soundfile
from scipy.sparse import csr_matrix
from support import word_table, write_manifest

from wfst_asr import Clip, InputError, Recognizer, Result, Word
from wfst_asr.acoustic.analysis import PAD_FRAMES, analyse
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.tandem.projection import affine
from wfst_asr.evaluation.error_rates import clip_error
from wfst_asr.io.audio import RATE
from wfst_asr.io.manifest import read_manifest
from wfst_asr.training.tandem.psola import psola
from wfst_asr.training.tandem.rooms import LEAD, damped, random_room
from wfst_asr.training.tandem.surroundings import Surroundings


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch", reason="needs the train extra")


@pytest.mark.parametrize(("factor", "pace"), [(0.6, 1), (1, 2), (1.5, 0.85)])
def test_psola_changes_pitch_and_length_as_praat_measures_them(speech, factor, pace):
    def usual(samples):
        hz = parselmouth.Sound(samples, RATE).to_pitch(pitch_floor=60).selected_array["frequency"]
        return np.median(hz[hz > 0])

    ratios = []
    for _, samples in speech("nan-words.dev")[:9]:
        pitch, frames = analyse(samples).pitch, len(samples) // 160
        hz = (np.exp(pitch.log_hz) * (pitch.voicing() > 0.3))[PAD_FRAMES:][:frames]
        changed = psola(samples[: 160 * frames], hz, np.full(frames, factor), np.full(frames, pace))
        assert len(changed) == pytest.approx(160 * frames / pace, abs=2)
        ratios.append(usual(changed) / usual(samples))
    assert np.median(ratios) == pytest.approx(factor, rel=0.04)


def test_the_network_is_the_projection_and_its_gradients_are_autograds(torch):
    from wfst_asr.training.tandem.network import TandemNetwork, random_start

    rng = np.random.default_rng(0)
    encoded, tones = rng.integers(-60, 60, (150, 40), np.int8), rng.normal(size=(150, 14)).astype(np.float32)
    sharing, priors = (
        [rng.random(shape, np.float32) for shape in shapes] for shapes in ([(9, 3), (5, 2)], [(2, 9), (2, 5)])
    )
    network, states = (
        TandemNetwork(*random_start(encoded, sharing), sharing).eval(),
        rng.integers((9, 5, 2), size=(300, 3)),
    )
    network.precision = torch.float32
    inputs = [torch.from_numpy(x)[None] for x in (encoded, tones)]
    projection, features = network.projection(), network(*inputs)
    plain = affine(projection.hidden(encoded, tones), projection.last).reshape(300, -1)
    assert plain == pytest.approx(features.detach().numpy(), abs=1e-3)

    expected = 0
    for x, means, prior, own, weight in zip(
        features.split([64, 24], 1), network.means(), priors, states.T[:2], (1, 0.5), strict=True
    ):
        likelihoods = torch.distributions.Normal(means, 1).log_prob(x[:, None]).sum(dim=2)
        expected += weight * torch.nn.functional.cross_entropy(
            likelihoods + torch.tensor(prior[states[:, 2]]), torch.tensor(own)
        )
    gradients = torch.autograd.grad(expected, list(network.parameters()))
    loss = network.backpropagate(*inputs, torch.tensor(states), list(map(torch.tensor, priors)))
    assert loss == pytest.approx(expected.item(), abs=1e-3)
    for parameter, gradient in zip(network.parameters(), gradients, strict=True):
        assert torch.allclose(parameter.grad, gradient, atol=1e-3)


def test_the_trained_encoder_is_the_one_that_runs_and_its_gradients_are_autograds(torch, standard, speech, monkeypatch):
    from wfst_asr.acoustic.tandem.encoder import log_mels
    from wfst_asr.training.tandem import low_rank

    mels = log_mels(analyse(speech("cmn-sentences.dev")[1][1]))[:180].astype(np.float32)
    module = low_rank.LowRankEncoder(standard.encoder, torch.float32, learns=True)
    torch.manual_seed(0)
    for update in module.updates:
        update.data += 0.015 * torch.randn_like(update)

    def outputs_and_gradients():
        outputs = module(torch.tensor(np.vstack([mels, mels[:40]])), [90, 20], [None, None])[:90]
        return outputs.detach().numpy(), torch.autograd.grad(outputs.square().mean(), list(module.updates))

    outputs, gradients = outputs_and_gradients()
    running, before = (np.abs(each.encode(mels) - outputs).mean() for each in (module.encoder(), standard.encoder))
    assert running < 2 < before

    def plain(x, weight, bias, up, down):
        return torch.nn.functional.linear(x, weight + up @ down, bias)

    monkeypatch.setattr(low_rank._UpdatedLinear, "apply", plain)
    for ours, expected in zip(gradients, outputs_and_gradients()[1], strict=True):
        assert (ours - expected).norm() < 0.01 * expected.norm()


def test_sequence_gradients_are_autograds_of_a_plain_forward_sum(torch):
    from wfst_asr.training.tandem import sequence

    rng = np.random.default_rng(0)
    bigram, states = sequence.Bigram.of(rng.integers(6, size=30), 7), torch.tensor(rng.integers(7, size=(3, 9)))
    x, means = (torch.tensor(rng.normal(size=(rows, 4)).astype(np.float32), requires_grad=True) for rows in (27, 7))
    matrix = csr_matrix((bigram.chances, bigram.targets, bigram.first)).toarray() + 1e-3 * bigram.prior
    scores = sequence.SCALE * torch.distributions.Normal(means, 1).log_prob(x.view(3, 9, 1, 4)).sum(dim=3)
    forward = torch.tensor(bigram.prior).log().expand(3, -1)
    for frame in scores.transpose(0, 1):
        forward = (forward[:, :, None] + torch.tensor(matrix).log()).logsumexp(dim=1) + frame
    loss = forward.logsumexp(dim=1).sum() - scores.gather(2, states[..., None]).sum()
    expected = torch.autograd.grad(loss / sequence.SCALE, [x, means])
    for ours, gradient in zip(sequence.sequence_slopes(x, means, states, bigram), expected, strict=True):
        assert torch.allclose(ours, gradient, atol=1e-3)


def test_simulated_rooms_keep_the_speechs_timing_and_ring_as_homes_do():
    from pyroomacoustics.experimental import measure_rt60

    responses = [each for seed in range(8) for each in damped(random_room(seed), np.random.default_rng(seed))]
    onsets = [np.argmax(np.abs(each) > 0.3 * np.abs(each).max()) for each in responses]
    assert np.abs(np.array(onsets) - LEAD).max() <= RATE // 1000
    seconds = [measure_rt60(each, RATE, decay_db=20) for each in responses]
    assert 0.1 < min(seconds) < 0.35 < max(seconds) < 1.2


def test_a_run_resumes_only_with_the_same_lexicons_rules_and_code(tmp_path, write, monkeypatch):
    from wfst_asr.training import runs

    def folder(trainer="wfst_asr.training.tandem.train"):
        with runs.work_folder(tmp_path, [], trainer) as work:
            return work

    found = [folder(), folder(), folder("wfst_asr.training.train")]
    for name in ("TABLES", "SANDHI"):
        monkeypatch.setattr(runs, name, [write(name, "edited")])
        found.append(folder())
    assert len(set(found)) == 4


def test_training_resumes_and_gives_a_model_for_the_seeds_graph(
    torch, standard, corpus, speech, run, compiled, tmp_path, monkeypatch
):
    from wfst_asr.training.tandem import batches, fitting, train

    clips = read_manifest(corpus / "cmn-words.train.tsv")[:300]
    bad = replace(clips[0], id="mismatched", text="這一句話比那一段錄音長得太多太多了所以它們根本對不起來", reading="")
    noise = write_manifest(tmp_path / "n.tsv", read_manifest(corpus / "noise/train.tsv")[:5])
    options = "--front-end", "whisper-base", "--from", "classic", "--noise", noise, "--copies", 1, "--jobs", 1
    command = "train", write_manifest(tmp_path / "m.tsv", [*clips, bad]), "-o", tmp_path / "model", *options
    monkeypatch.setattr(
        train, "rounds_for", lambda *_: [train.Round(5, 0.3, 4e-3), train.Round(1, 0.5, 2e-3, 5e-4, True)]
    )
    monkeypatch.setattr(train, "_UTTERANCES", 250)
    monkeypatch.setattr(batches, "STRETCHES", 2)
    save = fitting._Learner.save

    def killed(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(fitting._Learner, "save", killed)
        assert run(*command).code == 130
    resumed = run(*command)
    assert (resumed.code, re.findall(r"part (\d)", resumed.err)[0]) == (0, "2")
    assert "mismatched" in (tmp_path / "model/set-aside.tsv").read_text()
    held_out = speech("cmn-words.dev")[:60]
    recognizer = Recognizer.load(compiled("w.tsv", word_table(c for c, _ in held_out)), model=tmp_path / "model")
    assert clip_error((clip.text, recognizer.recognize(x).text) for clip, x in held_out).percent < 20


def test_options_that_do_not_fit_the_front_end_are_refused(run, tmp_path):
    for options in (
        ["--noise", "n.tsv"],
        ["--unlabelled", "mine"],
        ["--from", "classic", "--plain"],
        ["--from", "classic", "--front-end", "cepstra"],
    ):
        assert run("train", "m.tsv", "-o", tmp_path, *options).code == 2


def test_a_sentence_said_with_recorded_syllables_has_its_sounds_and_is_understood(standard, corpus, compiled, tmp_path):
    from wfst_asr.hmm.folders import CLASSIC
    from wfst_asr.phonology.romanisation import parse
    from wfst_asr.training.tandem import examples, selection, simulation, speech, splicing

    clips = [clip for clip in read_manifest(corpus / "nan-words.train.tsv")[:4000] if len(clip.text) > 1][::40]
    job = examples.AlignmentJob(CLASSIC, clips, tmp_path / "speech.npy")
    examples.align(job)
    units, rng = standard.units, np.random.default_rng(0)
    inventory = selection.Inventory(list(speech.read_speech([job.speech])), units)
    texts = [a.text + b.text for a, b in zip(clips[:20], clips[20:], strict=False)]
    recognizer, right = Recognizer.load(compiled("w.txt", "\n".join(texts), lang="nan")), 0
    for a, b, text in zip(clips, clips[20:], texts, strict=False):
        form = examples._rules().apply(parse(" ".join(x.reading.partition("/")[0] for x in (a, b)), "nan"))[0].syllables
        plan = splicing.spliced(inventory.fragments(form, rng), units, rng)
        samples, states = next(simulation.simulated([plan], standard, Surroundings(), rng))
        assert len(states) == len(analyse(samples).speech)
        right += recognizer.recognize(samples).text == text
    assert right >= 17


def test_only_sure_phrases_of_one_language_are_kept_from_unlabelled_speech(tmp_path):
    from wfst_asr.training.unlabelled import confident_clips

    said = [("開燈", 1, 0.9, "cmn"), ("好", 1.5, 0.9, "cmn"), ("未知", 3, 0.4, "cmn"), ("食飯", 5, 0.95, "nan")]
    said += [("食飯", 7, 1, "nan"), ("開燈", 7.5, 1, "cmn")]
    result = Result(words=tuple(Word(text, start, start + 0.5, trust, lang, "") for text, start, trust, lang in said))
    recording = Clip("a", tmp_path / "a.wav", 10)
    clips = confident_clips([(recording, InputError("unreadable"), 0), (recording, result, 9)])
    assert [(c.text, c.lang, c.start, c.end) for c in clips] == [
        ("開燈好", "cmn", 10.7, 12.3),
        ("食飯", "nan", 14.7, 15.8),
    ]


def test_a_model_is_trained_on_a_folder_of_untranscribed_recordings(
    torch, standard, speech, run, recipe, tmp_path, monkeypatch
):
    monkeypatch.setattr("wfst_asr.graph.recipe.DICTATION", recipe)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/broken.wav").write_text("no sound")
    for clip, samples in speech("nan-sentences.adapt")[:50]:
        soundfile.write(tmp_path / f"mine/{clip.id}.flac", samples, RATE)
    done = run("train", "--from", "standard", "--unlabelled", tmp_path / "mine", "--copies", 0, "-o", tmp_path / "m")
    assert (done.code, "broken.wav" in done.err, "heard with confidence" in done.err) == (0, True, True)
    trained = load_model(tmp_path / "m")
    assert (trained.encoder, trained.tying_id, trained.id != standard.id) == (standard.encoder, standard.tying_id, True)
