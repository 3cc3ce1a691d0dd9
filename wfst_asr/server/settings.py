"""Where a server listens, whom it admits, and its limits. Needs none of the server's libraries."""

import re
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.util.parallel import default_jobs

MAX_MESSAGE_BYTES = 1 << 20
SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class Settings:
    """The options of `serve`. Making one that would be open to the network by mistake is an error."""

    host: str = "127.0.0.1"
    port: int = 2700
    wyoming_host: str = "127.0.0.1"
    wyoming_port: int | None = None
    open_wyoming: bool = False
    discovery: bool = False
    wake: tuple[str, ...] = ()
    sample_rate: int = 16_000
    token: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    hosts: tuple[str, ...] = ()
    origins: tuple[str, ...] = ()
    script: str | None = None
    readable: bool = False
    connections: int = 128
    idle_seconds: float = 30.0
    upload_megabytes: float = 2048.0
    jobs: int = field(default_factory=default_jobs)

    def __post_init__(self) -> None:
        if self.token is not None and not re.fullmatch(f"[!-~]{{{SHORTEST_TOKEN},}}", self.token):
            raise InputError(
                f"a token needs {SHORTEST_TOKEN} or more ASCII characters, and no spaces; try 'openssl rand -hex 16'"
            )
        if not is_loopback(self.host) and not self.token:
            raise InputError(f"other machines can reach {self.host!r}; set WFST_ASR_TOKEN, or give --token")
        if (self.discovery or self.wake) and self.wyoming_port is None:
            raise InputError(f"--{'wake' if self.wake else 'discovery'} is for Wyoming; give --wyoming-port 10300 too")
        if self.wyoming_port is not None and not is_loopback(self.wyoming_host) and not self.open_wyoming:
            raise InputError(
                f"Wyoming has no token, so anyone who can reach {self.wyoming_host!r} could use it; "
                "allow that with --open-wyoming, or give --wyoming-host 127.0.0.1"
            )


def is_loopback(host: str) -> bool:
    """No name is looked up, so only `localhost` counts."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
