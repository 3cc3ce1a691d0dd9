"""How a client wants its text written."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from wfst_asr.recognizer import Recognizer
from wfst_asr.result import Result
from wfst_asr.server.refusals import choice
from wfst_asr.writing.scripts import SCRIPTS, to_script

# By the subtags of a language tag. A script's own subtag comes before a region's, and so wins.
_SCRIPT_OF = {
    **dict.fromkeys(("hant", "tw", "hk", "mo"), "traditional"),
    **dict.fromkeys(("hans", "cn", "sg"), "simplified"),
}


class Writing(NamedTuple):
    script: str | None = None
    readable: bool = False

    def asked(self, fields: Mapping[str, Any]) -> "Writing":
        """With what a request's `language`, `script` and `readable` change."""
        subtags = str(fields.get("language") or "").lower().replace("_", "-").split("-")[1:]
        script = next((_SCRIPT_OF[tag] for tag in subtags if tag in _SCRIPT_OF), self.script)
        readable = str(fields.get("readable", self.readable)).lower() in ("true", "1")
        return Writing(choice(fields, "script", SCRIPTS) if fields.get("script") else script, readable)

    def applied(self, recognizer: Recognizer, result: Result) -> Result:
        return recognizer.written(result, script=self.script, readable=self.readable)

    def partial(self, text: str) -> str:
        """It has no readings, so it stays in characters."""
        return to_script(text, self.script) if self.script in ("traditional", "simplified") else text
