"""Whisper's weights: from Hugging Face, or from a folder."""

import errno
import hashlib
import logging
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.errors import InputError, Unavailable
from wfst_asr.util.resources import cache_dir
from wfst_asr.util.storage import replacing_file

FILENAME = "model.safetensors"
_TOKENIZER_SHA256 = "27fc476bfe7f17299480be2273fc0608e4d5a99aba2ab5dec5374b4482d1a566"
_PATIENCE_SECONDS = 4
_BUSY, _RETRIES, _LONGEST_WAIT = (429, 500, 502, 503, 504), 4, 120
_log = logging.getLogger(__name__)


class Weights(NamedTuple):
    """A file of Whisper's: where it is published, and the shipped `model` that needs it.

    With a `pack`, the networks that are made from it are in that folder, and nothing is fetched.
    """

    model: str
    repository: str
    revision: str
    sha256: str
    megabytes: int
    width: int
    depth: int
    name: str = FILENAME
    pack: Path | None = None

    @property
    def tokenizer(self) -> "Weights":
        """Every size has the same."""
        return self._replace(name="tokenizer.json", sha256=_TOKENIZER_SHA256, megabytes=2)

    def file(self) -> Path:
        """Checked against its SHA-256. A download that fails the check is fetched once more."""
        if self.pack:
            raise Unavailable(f"{self.pack}: lacks one of Whisper's networks, or it is damaged; pack the graph again")
        from huggingface_hub import try_to_load_from_cache

        cached = try_to_load_from_cache(self.repository, self.name, revision=self.revision)
        for path in (self._copy(), *([Path(cached)] if isinstance(cached, str) else [])):
            if self._are_in(path):
                return path
        fault = "it is cut short or altered" if isinstance(cached, str) else ""
        for _ in range(2):
            if fault:
                _log.warning("the download of %s is refused, because %s", self.repository, fault)
            try:
                if self._are_in(path := self._download()):
                    return path
                fault = "its SHA-256 is wrong"
            except Unavailable:
                raise
            except Exception as error:  # The hub's HTTP library, and so its exceptions, differ between versions.
                fault = _reason(error)
        raise self._unavailable(fault)

    def take_from(self, folder: Path) -> None:
        """Keep a copy, since each model's encoder is made from it."""
        if not self._are_in(path := folder / self.name if folder.is_dir() else folder):
            raise InputError(f"{path}: is missing, cut short or altered; copy {self.name} from {self.repository} again")
        with replacing_file(self._copy()) as temporary:
            shutil.copyfile(path, temporary)

    def _copy(self) -> Path:
        return cache_dir() / f"{self.sha256[:20]}{Path(self.name).suffix}"

    def _are_in(self, path: Path) -> bool:
        try:
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest() == self.sha256
        except OSError:
            return False

    def _download(self) -> Path:
        from huggingface_hub import get_hf_file_metadata, hf_hub_download, hf_hub_url

        url = hf_hub_url(self.repository, self.name, revision=self.revision)
        try:
            # The download itself tries again and again, so first ask once whether the hub answers at all.
            patience = _PATIENCE_SECONDS, int(os.environ.get("HF_HUB_ETAG_TIMEOUT", _PATIENCE_SECONDS))
            _patiently(partial(get_hf_file_metadata, url, timeout=patience))  # type: ignore[arg-type]
        except Exception as error:
            raise self._unavailable(_reason(error)) from None
        notice = "downloading %s/%s (%d MB) for the %s model; this happens once"
        _log.info(notice, self.repository, self.name, self.megabytes, self.model)
        fetch = partial(hf_hub_download, self.repository, self.name, revision=self.revision, force_download=True)
        return Path(_patiently(fetch))

    def _unavailable(self, reason: str) -> Unavailable:
        remedy = (
            f"run 'wfst-asr download --model {self.model}' when online, or add '--from FOLDER' with its {self.name}"
        )
        return Unavailable(f"{self.name} of {self.repository} cannot be had ({reason}); {remedy}")


BASE = Weights(
    "standard", "openai/whisper-base", "e37978b90ca9030d5170a5c07aadb050351a65bb",
    "07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b", megabytes=290, width=512, depth=6,
)  # fmt: skip
SMALL = Weights(
    "large", "openai/whisper-small", "973afd24965f72e36ca33b3055d56a652f456b4d",
    "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b", megabytes=967, width=768, depth=12,
)  # fmt: skip


def _patiently(request: Callable[[], Any]) -> Any:
    """A hub that is busy is asked again, when it says to or else after 1, 2, 4 and 8 s."""
    for retry in range(_RETRIES):
        try:
            return request()
        except Exception as error:
            response = getattr(error.__cause__, "response", getattr(error, "response", None))
            if response is None or response.status_code not in _BUSY:
                raise
            if (seconds := _retry_after(response.headers.get("Retry-After", ""), 2**retry)) > _LONGEST_WAIT:
                raise
            _log.info("the hub is busy (%d); asking again in %.0f s", response.status_code, seconds)
            time.sleep(seconds)
    return request()


def _retry_after(header: str, default: float) -> float:
    with suppress(ValueError):
        return int(header) if header.isdecimal() else max(0, parsedate_to_datetime(header).timestamp() - time.time())
    return default


def _reason(error: Exception) -> str:
    from huggingface_hub import constants

    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES):
        return f"{constants.HF_HUB_CACHE}: {error.strerror}"
    return (
        "HF_HUB_OFFLINE is set" if constants.HF_HUB_OFFLINE else str(error).partition("\n")[0] or type(error).__name__
    )
