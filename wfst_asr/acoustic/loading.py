"""Open an acoustic model of any front end and any released version."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.cepstral.model import CepstralModel
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import Profile
from wfst_asr.acoustic.tandem.encoder import PACKED, STOCK
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.acoustic.tuning import Tuning
from wfst_asr.errors import InputError, Unavailable
from wfst_asr.hmm.folders import FILENAME, KIND, SHIPPED, TUNING, VERSION, model_folders
from wfst_asr.util.storage import load_arrays, reading, require

FRONT_ENDS: dict[str, type[Model]] = {"cepstra": CepstralModel, **dict.fromkeys(STOCK, TandemModel)}
# A version 1 model has no tuning of its own: this is how that release searched every model.
VERSION_1_TUNING = Path(__file__).with_name("version-1-tuning.json")
_log = logging.getLogger(__name__)


def load_model(folder: Path) -> Model:
    header, arrays = load_arrays(folder / FILENAME, KIND, VERSION)
    own = header["version"] > 1 or (folder / TUNING).exists()
    with reading(folder / FILENAME, KIND):
        name, version = header.get("front_end", ("cepstra", 1))
        if not (kind := FRONT_ENDS.get(name)) or version != kind.FRONT_END_VERSION:
            raise InputError(f"{folder}: needs version {version} of the front end {name}; upgrade this program")
        require(all(np.isfinite(array).all() for array in arrays.values()), "it holds NaN")
        model = kind(
            **kind.fields_from(header, arrays), tuning=Tuning.load(folder / TUNING if own else VERSION_1_TUNING)
        )
        model.validate()
    if isinstance(model, TandemModel) and (folder / PACKED).exists():
        weights = model.encoder.weights._replace(pack=folder.resolve())
        return replace(model, encoder=replace(model.encoder, weights=weights))
    return model


def choose_model(folders: Sequence[Path], profile: Profile | None = None) -> Model:
    """The first of the models that suits the profile and whose front end can be had. Says why it passes one over."""
    model, rest = load_model(folders[0]), folders[1:]
    if profile and profile.front_end != model.front_end:
        if not rest or profile.front_end not in SHIPPED:
            remedy = "leave out --model, or run 'wfst-asr adapt' again with this model"
            raise InputError(
                f"{profile.name}: is for the front end {profile.front_end}, which {folders[0]} lacks; {remedy}"
            )
        name = SHIPPED[profile.front_end]
        _say(f"{profile.name} was made with the {name} model, so that is used; 'wfst-asr adapt' makes a new one")
        return choose_model(model_folders(Path(name), folders[0].parent), profile)
    try:
        model.prepare()
    except Unavailable as error:
        if profile or not rest:
            raise
        _say(f"using the {rest[0].name} model, because {error}")
        return choose_model(rest)
    return model


@cache
def _say(message: str) -> None:
    _log.warning("%s", message)
