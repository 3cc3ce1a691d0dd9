"""Commands for those who write rules, grammars and word lists."""

import logging
import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfst_asr.cli.common import Accent, GraphAccent, Lang, Langs, Language, ModelName, RuleFiles, UnitSetName, output
from wfst_asr.errors import InputError
from wfst_asr.util.resources import GRAMMARS

if TYPE_CHECKING:
    from wfst_asr.rules.cascade import Cascade

_log = logging.getLogger(__name__)
Text = Annotated[list[str], typer.Argument(metavar="TEXT", help="Characters, pinyin, Zhuyin, Tâi-lô or POJ.")]


class Spelling(StrEnum):
    pinyin = "pinyin"
    tailo = "tailo"
    poj = "poj"
    zhuyin = "zhuyin"


def compile(
    source: Annotated[
        Path, typer.Argument(help="A recipe (.toml), a word list (.tsv, .csv, .txt), a .jsgf, or sentences.ini.")
    ],
    graph: Annotated[Path, output("The graph folder to write.")],
    lang: Annotated[
        Langs | None, typer.Option(help="The languages to accept.", show_default="the recipe's, or both")
    ] = None,
    model: ModelName = None,
    accent: GraphAccent = None,
    spot: Annotated[bool, typer.Option("--spot", help="Find the list's words as keywords in any speech.")] = False,
) -> None:
    """Compile a graph, unless it is already up to date.

    Example: wfst-asr compile names.txt -o build/names
    """
    from wfst_asr.graph.compiler import compile_graph
    from wfst_asr.graph.folder import stored_options
    from wfst_asr.graph.recipe import read_recipe
    from wfst_asr.warm_up.first_run import preparation

    recipe = read_recipe(source, lang and str(lang), model, accent)
    if spot and recipe.kind not in ("words", "keywords"):
        raise typer.BadParameter("--spot needs a list of keywords, one on each line")
    recipe = replace(recipe, spot=spot or recipe.spot)
    built = compile_graph(recipe, graph, preparation(recipe))
    _log.info("%s %s", graph, "is compiled" if built else "is up to date")
    if figures := stored_options(graph).perplexity:
        _log.info("perplexity %s as a linear net, and %s as a tree", *(f"{round(x, 2):,g}" for x in figures))


def sandhi_rules(lang: str, accent: str, files: list[Path] | None) -> "Cascade":
    from wfst_asr.rules.cascade import Cascade

    return Cascade(files or [GRAMMARS / f"{lang}-sandhi.rules"], accent)


def sandhi(
    text: Text,
    lang: Language,
    accent: Accent = "south",
    every: Annotated[bool, typer.Option("--all", help="List each spoken form with its probability.")] = False,
    rules: RuleFiles = None,
    script: Annotated[
        Spelling | None, typer.Option(help="How to write the syllables.", show_default="with tone numbers")
    ] = None,
) -> None:
    """Print how text is spoken. With - for the text, each line of standard input gives a line.

    Example: wfst-asr sandhi --lang nan 台灣
    """
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.tools.sandhi import MOST_FORMS, citation_forms, spoken_forms

    lexicons, cascade, piped, failed = Lexicons(), sandhi_rules(lang, accent, rules), text == ["-"], False
    for number, line in enumerate(map(str.strip, sys.stdin) if piped else [" ".join(text)], 1):
        try:
            citations = citation_forms(line, str(lang), lexicons) if line or not piped else []
        except InputError as error:
            if not piped:
                raise
            _log.error("error: line %d: %s", number, error)
            citations, failed = [], True
        forms = spoken_forms(citations, cascade, MOST_FORMS if every else 1, script and str(script))
        lines = [f"{form}\t{probability:.4g}" if every else form for form, probability in forms]
        print("\n".join(lines) + "\n" * bool(every and piped and lines), flush=True)
    raise typer.Exit(int(failed))


def explain(
    text: Text,
    graph: Annotated[Path | None, typer.Option(help="Say whether this graph accepts the text; exit 1 if not.")] = None,
    lang: Annotated[Langs, typer.Option()] = Langs.both,
    accent: Accent = "south",
    rules: RuleFiles = None,
    units: UnitSetName = "default",
) -> None:
    """Show a text's words, readings, rules and units, or where a graph refuses it.

    Example: wfst-asr explain 總統府
    """
    from wfst_asr.hmm.unit_sets import find_unit_set, read_unit_set
    from wfst_asr.hmm.units import Units
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.tools.acceptance import explain_acceptance
    from wfst_asr.tools.explain import explain_text

    if graph:
        accepted, message = explain_acceptance(graph, " ".join(text))
        print(message)
        raise typer.Exit(int(not accepted))
    sections, faults, declared = [], [], Units.declared(read_unit_set(find_unit_set(units))[0])
    for one in map(str, Lang if lang == Langs.both else [lang]):
        cascade = sandhi_rules(one, accent, rules)
        try:
            lines = list(explain_text(" ".join(text), one, Lexicons(), cascade, declared))
        except InputError as error:
            lines = [str(error)]
            faults.append(error)
        sections.append("\n".join([f"[{one}]", *lines]))
    if len(faults) == len(sections):
        raise InputError(", and ".join(dict.fromkeys(map(str, faults))))
    print("\n\n".join(sections))


def check(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Rule files, grammars, word lists or recipes.", show_default="the shipped rule files"),
    ] = None,
    lang: Annotated[Langs | None, typer.Option(help="The languages of a grammar or word list.")] = None,
) -> None:
    """Run a rule file's tests and find its dead rules, or list a grammar's sound-alike phrases.

    Example: wfst-asr check grammars/nan-sandhi.rules grammars/home.jsgf
    """
    from wfst_asr.graph.builder import Pronunciation, grammar_of
    from wfst_asr.graph.recipe import read_recipe
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.tools.check_grammar import sound_alikes
    from wfst_asr.tools.check_rules import Finding, check_rules

    lexicons, failed = Lexicons(), False
    for path in files or sorted(GRAMMARS.glob("*.rules")):
        try:
            if path.suffix.lower() == ".rules":
                tests, findings = check_rules(path, lexicons)
                summary = f"{tests - sum(finding.is_failure for finding in findings)} of {tests} tests passed"
            else:
                recipe = read_recipe(path, lang and str(lang))
                rules, _ = said = Pronunciation.of(recipe)
                pairs = (
                    []
                    if recipe.dictation or recipe.syllables
                    else sound_alikes(grammar_of(replace(recipe, fillers=()), said, []), rules)
                )
                findings, summary = (
                    [Finding(path, f"{a} and {b} {how}") for a, b, how in pairs],
                    f"{len(pairs)} pairs sound alike",
                )
        except InputError as error:
            _log.error("error: %s", error)
            failed = True
            continue
        print("\n".join([*map(str, findings), f"{path}: {summary}"]))
        failed |= any(finding.is_failure for finding in findings)
    raise typer.Exit(int(failed))


def draw(
    source: Annotated[Path, typer.Argument(help="A .rules file or a .jsgf grammar.")],
    picture: Annotated[Path | None, output("An .svg, .png, .pdf or .dot file. Without it, DOT is printed.")] = None,
    rule: Annotated[str | None, typer.Option(help="Draw only this rule.")] = None,
) -> None:
    """Draw rules or a small grammar with Graphviz.

    Example: wfst-asr draw grammars/nan-sandhi.rules --rule circle -o circle.svg
    """
    from wfst_asr.tools.draw import grammar_dot, render, rules_dot

    dot = (rules_dot if source.suffix.lower() == ".rules" else grammar_dot)(source, rule and rule.strip("<>"))
    if picture:
        render(dot, picture)
    else:
        print(dot, end="")


COMMANDS = (compile, sandhi, explain, check, draw)
