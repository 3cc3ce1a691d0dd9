"""Load a JSGF grammar with everything that it imports, and resolve rule names."""

from pathlib import Path
from typing import NamedTuple

import lark

from wfst_asr.fst.words import DICTATED, SKIPPED
from wfst_asr.jsgf.rhasspy.translation import read_sentences
from wfst_asr.jsgf.syntax import GrammarFile, read_grammar
from wfst_asr.util.resources import GRAMMARS

LIBRARY = GRAMMARS / "library"
MAX_IMPORT_DEPTH = 20
_GRAMMAR_SUFFIXES = (".jsgf", ".gram")
_LIST_SUFFIXES = (".tsv", ".csv", ".txt")
GAP_RULES = {"<DICTATION>": DICTATED, "<GARBAGE>": SKIPPED}


class Definition(NamedTuple):
    """A rule of a grammar file, or (with no `file`) a word list that stands as a rule."""

    path: Path
    name: str
    file: GrammarFile | None


class Grammars:
    def __init__(self, path: Path) -> None:
        self.files: dict[Path, GrammarFile] = {}
        self.lists: list[Definition] = []
        # For each file: every name that it may use, with the rules that go by it.
        self._visible: dict[Path, dict[str, list[Definition]]] = {}
        self._root = path.parent
        self.main = self._load_sentences(path) if path.suffix.lower() == ".ini" else self._load(path, [])
        checked = set[Path]()
        # A fully qualified name brings in its file, which may name others.
        while file := next((file for path, file in self.files.items() if path not in checked), None):
            checked.add(file.path)
            for rule in file.rules.values():
                for token in rule.children[2].scan_values(lambda t: t and t.type == "REFERENCE"):
                    if token not in ("<NULL>", "<VOID>") and not self.is_gap(file, token):
                        self.resolve(file, token)

    def is_gap(self, file: GrammarFile, token: str) -> bool:
        """A rule of the author's own that has the same name comes first."""
        return token in GAP_RULES and token[1:-1] not in {*file.rules, *self._visible[file.path]}

    def paths(self) -> list[Path]:
        return [*self.files, *dict.fromkeys(one.path for one in self.lists)]

    def _load(self, path: Path, importers: list[Path]) -> GrammarFile:
        if path not in self.files:
            file = self.files[path] = read_grammar(path)
            self._visible[path] = {}
            for token in file.imports:
                self._import(file, token, token[1:-1], [*importers, path])
        return self.files[path]

    def _load_sentences(self, path: Path) -> GrammarFile:
        """Rhasspy's files all see each other's rules. A slot can be replaced as a list can."""
        files = read_sentences(path)
        rules = {name: [Definition(file.path, name, file)] for file in files for name in file.rules}
        self.files = {file.path: file for file in files}
        self._visible = dict.fromkeys(self.files, rules)
        self.lists = [rule._replace(name=name[1:]) for name, (rule,) in rules.items() if name.startswith("$")]
        return files[0]

    def _import(
        self, file: GrammarFile, token: lark.Token, name: str, importers: list[Path], *, short: bool = True
    ) -> None:
        grammar, _, rule = name.rpartition(".")
        if not grammar or not all(part.replace("-", "_").isidentifier() for part in grammar.split(".")):
            raise file.error(token, "an import names a file and a rule, as in <stations.station> or <builtin.*>")
        path, stem = self._find(file, token, grammar), grammar.rpartition(".")[2]
        if path in importers or len(importers) > MAX_IMPORT_DEPTH:
            cycle = " → ".join(step.name for step in [*importers, path])
            fault = "go in a circle" if path in importers else f"nest more than {MAX_IMPORT_DEPTH} deep"
            raise file.error(token, f"imports {fault} ({cycle}); move the shared rules to a file of their own")
        if path.suffix in _LIST_SUFFIXES:
            found = [Definition(path, stem if rule == "*" else rule, None)]
            self.lists += found
        else:
            other = self._load(path, importers)
            found = [Definition(path, public, other) for public in other.public if rule in ("*", public)]
            if not found:
                raise file.error(token, f"{path} has no public rule <{rule}>; put 'public' before it there")
        for definition in found:
            for prefix in {f"{grammar}.", f"{stem}.", *([""] if short else [])}:
                known = self._visible[file.path].setdefault(prefix + definition.name, [])
                known += [definition] if definition not in known else []

    def _find(self, file: GrammarFile, token: lark.Token, grammar: str) -> Path:
        names = grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2]
        for folder in (file.path.parent, self._root, LIBRARY):
            for path in (folder / (name + suffix) for name in names for suffix in _GRAMMAR_SUFFIXES + _LIST_SUFFIXES):
                if len(path.name.encode()) < 250 and path.is_file():
                    return path
        raise file.error(token, f"found no {names[2]}.jsgf, .tsv, .csv or .txt; put one beside {file.path.name}")

    def resolve(self, file: GrammarFile, token: lark.Token) -> Definition:
        """A local rule comes first. A fully qualified name needs no import."""
        name = token[1:-1]
        grammar, _, rule = name.rpartition(".")
        if rule in file.rules and grammar in ("", file.name, file.name.rpartition(".")[2]):
            return Definition(file.path, rule, file)
        if grammar and name not in self._visible[file.path]:
            self._import(file, token, name, [file.path], short=False)
        found = self._visible[file.path].get(name, [])
        # The library may gain rules, so it gives way to the author's own.
        found = [one for one in found if one.path.parent != LIBRARY] or found
        if len(found) > 1:
            raise file.error(
                token,
                f"{found[0].path.name} and {found[1].path.name} both have it; write <{found[0].path.stem}.{rule}>",
            )
        if not found:
            raise file.error(
                token, f"no rule {token}; define it, or import it (numbers, dates and times: import <builtin.*>;)"
            )
        return found[0]
