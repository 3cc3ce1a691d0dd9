"""Wyoming's wake-word service."""

from collections.abc import Sequence

from wyoming.event import Event
from wyoming.wake import Detection, NotDetected

from wfst_asr.errors import InputError, some_of
from wfst_asr.phonology.script import comparable
from wfst_asr.result import Result
from wfst_asr.server.listener import Listener
from wfst_asr.server.service import Service


def wake_words(served: Sequence[str], asked: Sequence[str]) -> tuple[str, ...]:
    """Those to listen for. A client that names none wants them all."""
    if not served:
        raise InputError("this server has no wake word; start it with --wake PHRASE")
    if not (wanted := tuple(phrase for phrase in served if phrase in asked or not asked)):
        raise InputError(f"this server has none of those wake words; ask for {some_of(served)}")
    return wanted


class Waking:
    """One client's audio, which may go on for ever."""

    def __init__(self, service: Service, rate: int, wanted: Sequence[str]) -> None:
        assert service.spotter
        self._listener = Listener(service, service.spotter, rate)
        self._names = {comparable(phrase): phrase for phrase in wanted}
        self._has_woken = False

    async def feed(self, audio: bytes, timestamp: object) -> Event | None:
        """A detection has its chunk's `timestamp`, by which a client knows where the command's audio begins."""
        return self._detection(await self._listener.feed(audio), timestamp)

    async def finish(self) -> Event | None:
        last = self._detection(await self._listener.finish(), None)
        return last if self._has_woken else NotDetected().event()

    def _detection(self, results: Sequence[Result], timestamp: object) -> Event | None:
        if not (name := next(filter(None, (self._names.get(comparable(each.text)) for each in results)), None)):
            return None
        self._has_woken = True
        return Detection(
            name, timestamp if isinstance(timestamp, int) else round(1000 * self._listener.seconds)
        ).event()
