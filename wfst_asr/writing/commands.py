"""Change the script of a sentence of Home Assistant's templates, so that Home Assistant still matches it."""

import re
from collections.abc import Callable
from dataclasses import replace

from wfst_asr.grammar.semantics import SCRIPT_TAG
from wfst_asr.result import Result

_NAMES = ("name=", "area=", "floor=")


def is_command(result: Result) -> bool:
    return any(tag.startswith("intent=") for tag in result.tags)


def dictated_slots(result: Result) -> dict[str, str]:
    """Those with text that no tag gave them."""
    tagged = {tag.partition("=")[0].removesuffix(":") for tag in result.tags}
    return {slot: text for slot, text in result.slots.items() if text and isinstance(text, str) and slot not in tagged}


def command_in(result: Result, script: str, convert: Callable[[str], str]) -> Result:
    """Names stay as the home has them. So do the templates' words, if the templates are for that script."""
    dictated = dictated_slots(result)
    names = [tag.partition("=")[2] for tag in result.tags if tag.startswith(_NAMES)]
    is_own = SCRIPT_TAG + script in result.tags
    marked = sorted(dictated.values() if is_own else names, key=len, reverse=True)

    def written(text: str) -> str:
        parts = re.split(f"({'|'.join(map(re.escape, marked))})", text) if marked else [text]
        return "".join(convert(part) if at % 2 == is_own else part for at, part in enumerate(parts))

    nbest = tuple(replace(other, text=written(other.text)) for other in result.nbest)
    slots = result.slots | {slot: convert(text) for slot, text in dictated.items()}
    return replace(result, text=written(result.text), slots=slots, nbest=nbest)
