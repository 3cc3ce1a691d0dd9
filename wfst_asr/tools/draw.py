"""Draw rules and grammars with Graphviz."""

import shutil
import subprocess
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.fst.algebra import build, flatten
from wfst_asr.fst.optimize import minimize
from wfst_asr.fst.words import CLOSE, GAPS, OPEN, STANDS_FOR
from wfst_asr.jsgf.expansion import END, Expansion, Phrase
from wfst_asr.jsgf.imports import Definition, Grammars
from wfst_asr.rules.syntax import read_rules
from wfst_asr.util.storage import replacing_file

MOST_ARCS = 400
FORMATS = (".svg", ".png", ".pdf", ".dot")
_HEAD = """digraph {
  rankdir=LR;
  graph [fontname="sans-serif"];
  node [shape=circle, label="", width=0.2];
  edge [fontname="sans-serif"];
"""


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;").replace("\n", "\\n") + '"'


def rules_dot(path: Path, name: str | None) -> str:
    """Each rule as a path: its left context, a choice of rewrites, and its right context."""
    every = read_rules(path).rules
    rules = [rule for rule in every if name in (None, rule.name)]
    if not rules:
        raise InputError(
            f"{path}: has no rule {name or ''}; its rules are: {', '.join(rule.name for rule in every) or 'none'}"
        )
    lines = []
    for number, rule in reversed(list(enumerate(rules))):
        a, b, c, d = (f"r{number}{state}" for state in "abcd")
        left, right = rule.context_text()
        lines.append(f"subgraph cluster{number} {{ label={_quoted(f'{rule.name} (line {rule.line.place.line})')};")
        lines.append(f"{a} -> {b} [label={_quoted(left or 'anything')}, style=dashed];")
        lines += [
            f"{b} -> {c} [label={_quoted(' '.join(r.line.text.split()).replace('->', '→'))}];" for r in rule.rewrites
        ]
        lines.append(f"{c} -> {d} [label={_quoted(right or 'anything')}, style=dashed]; {d} [shape=doublecircle]; }}")
    return _HEAD + "".join(f"  {line}\n" for line in lines) + "}\n"


def grammar_dot(path: Path, name: str | None) -> str:
    """The grammar's automaton. A list or an imported rule is one arc."""
    grammars = Grammars(path)
    if name and name not in grammars.main.rules:
        raise InputError(f"{path}: has no rule <{name}>; its rules are: {', '.join(grammars.main.rules)}")
    labels, arcs = {"": 0}, []
    for source, target, label, _ in Expansion(grammars, name, outline=True).steps:
        if isinstance(label, Phrase | Definition):
            text = label.text if isinstance(label, Phrase) else f"<{label.name}>"
        elif label is None or label.lang == OPEN:
            text = ""
        elif label.lang in GAPS:
            text = label.text
        else:
            forms = {CLOSE: f"{label.text.partition(' ')[0]}=$", STANDS_FOR: f"={label.text}"}
            text = f"{{{forms.get(label.lang, label.text)}}}"
        number = labels.setdefault(text, len(labels))
        arcs.append((source, number, number, 0.0, target))
    fst, names = flatten(minimize(build(arcs, {END: 0}).rmepsilon())), list(labels)
    if len(fst.arcs) > MOST_ARCS:
        raise InputError(
            f"{path}: has {len(fst.arcs)} arcs, too many to draw (the limit is {MOST_ARCS}); pick one with --rule"
        )
    lines = [f"{fst.start} [style=filled];"] if len(fst.states) else []
    lines += [f"{state} [shape=doublecircle];" for state, cost in enumerate(fst.states["final"]) if cost < float("inf")]
    lines += [
        f"{s} -> {arc['next']} [label={_quoted(names[arc['input']])}];"
        for s, arc in zip(fst.sources(), fst.arcs, strict=True)
    ]
    return _HEAD + "".join(f"  {line}\n" for line in lines) + "}\n"


def render(dot: str, output: Path) -> None:
    kind, data = output.suffix.lower(), dot.encode()
    if kind not in FORMATS:
        raise InputError(f"{output}: cannot draw this format; name a file that ends in {', '.join(FORMATS)}")
    if kind != ".dot":
        if not shutil.which("dot"):
            raise InputError(f"{output}: drawing needs Graphviz; install it, or write a .dot file")
        done = subprocess.run(["dot", f"-T{kind[1:]}"], input=data, capture_output=True, check=False)
        if done.returncode:
            raise InputError(
                f"{output}: Graphviz failed ({done.stderr.decode(errors='replace').strip()}); write a .dot file"
            )
        data = done.stdout
    with replacing_file(output) as temporary:
        temporary.write_bytes(data)
