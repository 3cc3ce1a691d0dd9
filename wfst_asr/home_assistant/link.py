"""The options of `serve --home-assistant`. Needs none of the server's libraries."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from wfst_asr.errors import InputError
from wfst_asr.util.resources import GRAMMARS

ASSISTANT = GRAMMARS / "assistant.toml"
TOKEN = "HOME_ASSISTANT_TOKEN"
# What is left out unless it is allowed, with the domain or device class that Home Assistant gives it.
GUARDED = {"lock": "lock", "alarm": "alarm_control_panel", "garage": "garage"}
_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}


@dataclass(frozen=True)
class Link:
    """`config` is Home Assistant's own folder. `lang`, `model` and `accent` overrule the recipe's."""

    url: str
    token: str = field(repr=False)
    config: Path | None = None
    recipe: Path = ASSISTANT
    allowed: tuple[str, ...] = ()
    lang: str | None = None
    model: Path | None = None
    accent: str | None = None
    wildcards: bool = True

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            is_plain = parts.hostname and parts.port != 0 and not re.search(r"[@?#\s]", self.url)
        except ValueError:
            is_plain = False
        if not is_plain or parts.scheme not in _SCHEMES:
            # It is not repeated, since it may hold a password.
            raise InputError("--home-assistant takes a plain address, such as http://homeassistant.local:8123")
        if not self.token:
            raise InputError(f"set {TOKEN} to a long-lived access token, from Security in your Home Assistant profile")
        if self.config and not (self.config / "configuration.yaml").is_file():
            raise InputError(f"{self.config}: has no configuration.yaml; give Home Assistant's configuration folder")

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def socket_url(self) -> str:
        """The Supervisor's proxy for add-ons, at /core, has its WebSocket outside /api."""
        parts = urlsplit(self.url)
        path = re.sub("(/api)?(/websocket)?/*$", "", parts.path, count=1)
        return f"{_SCHEMES[parts.scheme]}://{parts.netloc}{path}{'' if path == '/core' else '/api'}/websocket"

    @property
    def without(self) -> list[str]:
        return [kind for name, kind in GUARDED.items() if name not in self.allowed]

    def sentence_files(self, language: str) -> list[Path]:
        if not self.config:
            return []
        custom = (self.config / "custom_sentences" / language).rglob("*.yaml")
        return [*sorted(custom), self.config / "configuration.yaml"]
