"""Impulse responses of rooms like those of homes, by the image-source method."""

import numpy as np
from scipy import fft

from wfst_asr.io.audio import RATE

# A response has its direct sound at the sample LEAD, and is LENGTH long.
LEAD, LENGTH = 40, RATE * 4 // 5
_SMALLEST, _LARGEST = (2.5, 2.8, 2.3), (7.5, 9.0, 3.4)
_RT60 = (0.18, 0.95)
_MOST_REFLECTIONS = 56
_BAND_HZ = (0, 250, 1000, 3000, 8000)


def random_room(seed: int) -> np.ndarray:
    """(2, LENGTH): from two places in one room to one microphone. Each has unit energy."""
    import pyroomacoustics

    rng = np.random.default_rng(seed)
    pyroomacoustics.random.seed(numpy=seed)
    pyroomacoustics.constants.set("num_threads", 1)
    size = rng.uniform(_SMALLEST, _LARGEST)
    absorption, order = pyroomacoustics.inverse_sabine(np.exp(rng.uniform(*np.log(_RT60))), size)
    walls = np.clip(absorption * np.exp(rng.normal(0, 0.3, 6)), 0.02, 0.95)
    sides = dict(zip(("east", "west", "north", "south", "floor", "ceiling"), walls.tolist(), strict=True))
    room = pyroomacoustics.ShoeBox(
        size, RATE, materials=pyroomacoustics.make_materials(**sides), max_order=min(order, _MOST_REFLECTIONS),
        use_rand_ism=True,
    )  # fmt: skip
    microphone, *talkers = rng.uniform((0.25, 0.25, 0.7), (size[0] - 0.25, size[1] - 0.25, 1.8), (3, 3))
    room.add_microphone(microphone)
    for talker in talkers:
        room.add_source(talker)
    room.compute_rir()
    delay = pyroomacoustics.constants.get("frac_delay_length") // 2
    responses = np.zeros((2, LENGTH))
    for response, whole, talker in zip(responses, room.rir[0], talkers, strict=True):
        own = whole[round(np.linalg.norm(talker - microphone) / room.c * RATE) + delay - LEAD :][:LENGTH]
        response[: len(own)] = own
    return (responses / np.linalg.norm(responses, axis=1, keepdims=True)).astype(np.float32)


def damped(responses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The same room with things in it, which damp some bands sooner, and with talkers who face more or less away."""
    times, hz = np.maximum(np.arange(LENGTH) - LEAD, 0) / RATE, fft.rfftfreq(LENGTH, 1 / RATE)
    dampings = rng.exponential((2, 1.5, 1.5, 3, 8))
    spectra, total = fft.rfft(responses), np.zeros_like(responses)
    for band, damping in zip(np.eye(len(_BAND_HZ)), dampings, strict=True):
        total += fft.irfft(spectra * np.interp(hz, _BAND_HZ, band).astype(np.float32)) * np.exp(-damping * times)
    total[:, : 2 * LEAD] *= 10 ** (rng.uniform(-3, 9, (2, 1)) / 20)
    return total / np.linalg.norm(total, axis=1, keepdims=True)
