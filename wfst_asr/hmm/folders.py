"""Where acoustic models are: in folders of their own, among the shipped ones, or inside a graph."""

from pathlib import Path

from wfst_asr.util.resources import MODELS

FILENAME, TUNING = "acoustic.npz", "tuning.json"
KIND, VERSION = "acoustic model", 3
# The shipped model of each front end, and those that are used unasked, in order of preference.
SHIPPED = {"whisper-base": "standard", "cepstra": "classic", "whisper-small": "large"}
DEFAULTS = ("standard", "classic")
STANDARD, CLASSIC = MODELS / "standard", MODELS / "classic"


def model_folders(choice: Path | None, directory: Path = MODELS) -> list[Path]:
    """The models that a user's choice stands for, in order of preference.

    A choice is a model's folder, a name, or a model directory: a folder with a model under each of several names.
    A graph's folder is a model's or a directory. A name that the given `directory` lacks is a shipped model's.
    """
    choice = choice or directory
    if (choice / FILENAME).exists():
        return [choice]
    if str(choice) in SHIPPED.values():
        return [directory / choice if (directory / choice).is_dir() else MODELS / choice]
    return [choice / name for name in DEFAULTS if (choice / name).is_dir()] or [choice]
