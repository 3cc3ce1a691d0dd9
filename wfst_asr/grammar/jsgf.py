"""G from a JSGF grammar. A speaker may change language between words, at a cost.

G is never determinized, which a weighted loop might not survive. Instead, arcs that leave one
state over the same word get symbols of their own, and L tells them apart like homophones.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from wfst_asr.fst.algebra import table
from wfst_asr.fst.flat import AUXILIARY
from wfst_asr.fst.words import GAPS, STANDS_FOR, WHOLE, WordSymbol
from wfst_asr.grammar.grammar import FILLER, GARBAGE, NONTERMINAL, Entry, Grammar, WordNumbers, entries_of
from wfst_asr.grammar.spoken import Arc, Spoken, spoken
from wfst_asr.grammar.wordlist import SILENCE_COST
from wfst_asr.jsgf.imports import Grammars
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.lexicon.scripts import identity
from wfst_asr.rules.alphabet import Alphabet

MAX_GAPS = 500
_SWITCH_COST, _FILLER_COST, _GAP_COST = 3.0, 4.0, 2.0
_START = 0


class _Builder:
    """A place in the grammar has a state for each language that the word before it may have been in."""

    def __init__(self, alphabet: Alphabet, languages: Sequence[str]) -> None:
        self.arcs: list[Arc] = []
        self.entries: list[Entry] = []
        self.words = WordNumbers()
        self.gaps = 0
        self._alphabet, self._languages = alphabet, languages
        self._states: dict[tuple, int] = {(): _START}
        self._symbols: dict[tuple, int] = {}
        self._uses: Counter[tuple] = Counter()

    def state(self, *name: object) -> int:
        return self._states.setdefault(name, len(self._states))

    def unspoken(self, source: int, output: int, cost: float, target: int) -> None:
        self._uses[source, "unspoken"] += 1
        self.arcs.append((source, AUXILIARY + self._uses[source, "unspoken"], output, cost, target))

    def link(self, source: object, tag: WordSymbol | None, cost: float, target: object) -> None:
        output = self.words.number(tag) if tag else 0
        for lang in self._languages:
            self.unspoken(self.state(source, lang), output, cost, self.state(target, lang))

    def add(self, name: str, network: Spoken) -> None:
        """Its state n is the place (name, n)."""
        for source, label, cost, target in network.arcs():
            word, readings = saying = network.sayings[label - 1]
            if readings:
                self._word((name, source), saying, cost, (name, target))
            elif word.lang in GAPS:
                self._gap((name, source), word, cost, (name, target))
            else:
                self.link((name, source), word, cost, (name, target))

    def add_fillers(self, networks: Sequence[Spoken], source: str, target: str) -> None:
        """They stand for no text."""
        for number, network in enumerate(networks):
            self.add(name := f"{source} {number}", network)
            self.link(source, FILLER, _FILLER_COST, (name, network.fst.start))
            for end, cost in network.finals().items():
                self.link((name, end), WordSymbol("", STANDS_FOR, 0), cost, target)

    def _word(self, source: object, saying: tuple, cost: float, target: object) -> None:
        word, readings = saying
        if (source, word.lang, "ready") not in self._states:
            for before in self._languages:
                switch = _SWITCH_COST * (before != word.lang)
                self.unspoken(self.state(source, before), 0, switch, self.state(source, word.lang, "ready"))
        self._uses[source, saying] += 1
        if (key := (saying, self._uses[source, saying])) not in self._symbols:
            self._symbols[key] = len(self._symbols) + 1
            self.entries += entries_of(self._symbols[key], readings, self._alphabet)
        ready, output = self.state(source, word.lang, "ready"), self.words.number(word)
        self.arcs.append((ready, self._symbols[key], output, cost, self.state(target, word.lang)))

    def _gap(self, source: object, word: WordSymbol, cost: float, target: object) -> None:
        """All the gaps that lead to one place share a nonterminal, which either language may follow."""
        if (target, "gap") not in self._states:
            after = self.state(target, "after gap")
            self.arcs.append((self.state(target, "gap"), NONTERMINAL + self.gaps, 0, 0.0, after))
            self.gaps += 1
            for lang in self._languages:
                self.unspoken(after, 0, 0.0, self.state(target, lang))
        for lang in self._languages:
            self.unspoken(
                self.state(source, lang), self.words.number(word), cost + _GAP_COST, self.state(target, "gap")
            )


def jsgf(
    grammars: Grammars, lexicons: Lexicons, alphabet: Alphabet, languages: Sequence[str],
    fillers: Sequence[Grammars] = (),
) -> Grammar:  # fmt: skip
    """The rules <before> and <after> of `fillers` may be said at the edges of any sentence."""
    network, builder = spoken(grammars, lexicons, languages, gaps=True), _Builder(alphabet, languages)
    _check(grammars, network, languages)
    builder.add("main", network)
    first, ends = ("main", network.fst.start), {("main", state): cost for state, cost in network.finals().items()}
    starts: list[object] = [first]
    finals: dict[object, float] = dict(ends.items())
    if before := _fillers(fillers, "before", lexicons, languages):
        builder.add_fillers(before, "start", "filled")
        builder.link("filled", None, 0.0, "start")
        builder.link("filled", None, 0.0, first)
        starts.append("start")
    if after := _fillers(fillers, "after", lexicons, languages):
        for end, cost in ends.items():
            builder.link(end, WordSymbol("", WHOLE, 0), cost, "end")
        builder.add_fillers(after, "end", "thanked")
        finals["thanked"] = 0.0
    if builder.gaps > MAX_GAPS:
        raise grammars.main.error_at(0, f"over {MAX_GAPS} places follow <DICTATION> or <GARBAGE>; use them less often")
    for place in starts:
        for lang in languages:
            builder.unspoken(_START, 0, 0.0, builder.state(place, lang))
    costs = {builder.state(place, lang): cost for place, cost in finals.items() for lang in languages}
    words = builder.words.told_apart(lambda text: identity(text, lexicons[languages[0]]))
    return Grammar(
        table(builder.arcs, {_START: SILENCE_COST + 4} | costs), builder.entries, words, (GARBAGE,) * builder.gaps
    )


def _fillers(files: Sequence[Grammars], rule: str, lexicons: Lexicons, languages: Sequence[str]) -> list[Spoken]:
    for file in (each.main for each in files if rule not in each.main.rules):
        raise file.error_at(0, f"fillers need the rule <{rule}>; for none, write <{rule}> = <VOID>;")
    networks = (spoken(each, lexicons, languages, rule) for each in files)
    return [network for network in networks if len(network.fst.arcs)]


def _check(grammars: Grammars, network: Spoken, languages: Sequence[str]) -> None:
    """Some sentence must have a word, and every sentence with a gap must."""
    wordless, spoken_arcs = defaultdict[int, list[tuple[int, bool]]](list), 0
    for source, label, _, target in network.arcs():
        word, readings = network.sayings[label - 1]
        spoken_arcs += bool(readings)
        wordless[source] += [] if readings else [(target, word.lang in GAPS)]
    waiting, seen, finals = [(network.fst.start, False)], set[tuple[int, bool]](), network.finals()
    while waiting:
        if (here := waiting.pop()) not in seen:
            seen.add(here)
            waiting += [(target, here[1] or is_gap) for target, is_gap in wordless[here[0]]]
    if any(gap and state in finals for state, gap in seen):
        remedy = "put a word beside it, or use fallback = true to dictate all other speech"
        raise grammars.main.error_at(0, f"a sentence could be <DICTATION> or <GARBAGE> alone; {remedy}")
    if not spoken_arcs:
        raise grammars.main.error_at(
            0, f"the grammar accepts no {' or '.join(languages)} phrase; check its public rules"
        )
