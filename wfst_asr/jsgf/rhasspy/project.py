"""The files of a Rhasspy profile: its intents, their rules, and the slots that they name."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import lark

from wfst_asr.jsgf.rhasspy.syntax import Template, opened, sentences, slot_values
from wfst_asr.jsgf.syntax import GrammarFile

MAIN = "sentences.ini"
NUMBER_SLOT = "$rhasspy/number,"
_SLOT = re.compile(r"\$\w[\w.-]{0,80}(/\w[\w.-]{0,80}){0,4}")


class Rule(NamedTuple):
    """Any one of the `templates`. `place` is where it is defined in its file."""

    file: GrammarFile
    place: lark.Token
    templates: list[Template]


class Project:
    """`rules` are named `Intent.rule` or `$slot`. An intent has an entry in `intents` for each file that it is in."""

    def __init__(self, path: Path) -> None:
        more = sorted(path.parent.glob("intents/*.ini")) if path.name == MAIN else []
        self.files = [opened(each) for each in (path, *more)]
        self.rules: dict[str, Rule] = {}
        self.intents: list[Rule] = []
        for file in self.files:
            self._read(file)
        if not self.intents:
            raise self.files[0].error_at(0, "there are no sentences; write [ChangeLight], and under it (開 | 關) 燈")
        waiting = [*self.intents, *self.rules.values()]
        for file, _, templates in waiting:
            for template in templates:
                for token in template.choice.scan_values(lambda _: True):
                    if (name := referred(token, template)) and name not in self.rules:
                        self.rules[name] = self._slot(file, token, name)
                        waiting.append(self.rules[name])

    def _read(self, file: GrammarFile) -> None:
        own: dict[lark.Token, list[Template]] = defaultdict(list)
        for template in sentences(file):
            assert template.intent
            if not template.rule:
                own[template.intent].append(template)
            elif (name := f"{template.intent}.{template.rule}") in self.rules:
                raise file.error(template.rule, f"[{template.intent}] already has this rule; choose another name")
            else:
                self.rules[name] = Rule(file, template.rule, [template])
        self.intents += [Rule(file, intent, templates) for intent, templates in own.items()]

    def _slot(self, file: GrammarFile, token: lark.Token, name: str) -> Rule:
        if token.type == "REFERENCE":
            raise file.error(
                token, f"no rule {token}; define it as name = ..., or write another intent's as <Intent.name>"
            )
        path = self.files[0].path.parent / "slots" / name[1:]
        if not _SLOT.fullmatch(name) or not path.is_file():
            remedy = f"write its values, one on each line, in slots/{name[1:].partition(',')[0][:80]}"
            raise file.error(token, f"this slot has no file, and slot programs are not run; {remedy}")
        self.files.append(own := opened(path))
        if not (values := slot_values(own)):
            raise own.error_at(0, "the slot is empty; write one value on each line")
        return Rule(own, lark.Token("NAME", name, 0, 1), values)


def referred(token: lark.Token, template: Template) -> str:
    """The name of the rule or slot that the token stands for, if it does."""
    if token.type == "REFERENCE":
        return token[1:-1] if "." in token else f"{template.intent or ''}.{token[1:-1]}"
    return str(token) if token.type == "WORD" and token[0] == "$" and not token.startswith(NUMBER_SLOT) else ""
