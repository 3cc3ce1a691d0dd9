"""Exactly the numbers of a range, as they are said. The rules that they are made of are in library/numerals.jsgf."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from hassil.intents import RangeSlotList

from wfst_asr.grammar.templates.notation import Piece, choice, sequence, tag, tagged

LIMIT, MOST_NUMBERS = 100_000, 20_000
Numeral = tuple[str, ...]
_PLACES = {10: "ten", 100: "hundred", 1000: "thousand", 10_000: "myriad"}
_DIGITS = ("zero", *"123456789")
# Alone, and before 百, 千 and 萬, these are said as they are in counting things.
_COUNTING = {1: ("one",), 2: ("two", "2")}


def slot(listed: RangeSlotList, name: str) -> Piece:
    """Numbers come out in digits, which every range takes unless it says otherwise. Raises ValueError."""
    if max(-listed.start, listed.stop) >= LIMIT or (listed.stop - listed.start) // listed.step > MOST_NUMBERS:
        raise ValueError(f"a range may hold {MOST_NUMBERS:,} numbers under {LIMIT:,}; narrow {{{listed.name}}}")
    written = [tag("", "$number")] * listed.digits
    if listed.multiplier is None or not name:
        return tagged(_numbers(listed.get_numbers()), *[tag(name, "$number")] * bool(name), *written)
    each = (tagged(_numbers([n]), tag(name, f"{n * listed.multiplier + 0.0:g}")) for n in listed.get_numbers())
    return tagged(choice(each), *written)


def _numbers(values: Iterable[float]) -> Piece:
    """Each is under LIMIT, and is said to a tenth."""
    return _shared({numeral for value in values for numeral in _numerals(value)})


def _numerals(value: float) -> Iterator[Numeral]:
    whole, tenths = divmod(round(10 * abs(value)), 10)
    for said in _whole(whole):
        yield ("minus",) * (value < 0) + said + ("point", str(tenths)) * bool(tenths)


def _whole(number: int, *, first: bool = True) -> Iterator[Numeral]:
    place = 10 ** (len(str(number)) - 1)
    digit, rest = divmod(number, place)
    counts = digit in _COUNTING and (place > 10 or (first and place == 1))
    heads: list[Numeral] = [(name,) for name in (_COUNTING[digit] if counts else [_DIGITS[digit]])]
    if place > 1:
        heads = [("ten",)] if first and (digit, place) == (1, 10) else [(*head, _PLACES[place]) for head in heads]
    tails = [("zero",) * (10 * rest < place) + tail for tail in _whole(rest, first=False)] if rest else [()]
    if place > 10 and rest and not rest % (place // 10):  # The last place may go unsaid.
        tails.append((_DIGITS[10 * rest // place],))
    return (head + tail for head in heads for tail in tails)


def _shared(numerals: set[Numeral]) -> Piece:
    """A tree in which beginnings that go on alike are one branch."""
    tails: dict[str, set[Numeral]] = defaultdict(set)
    for head, *tail in sorted(filter(None, numerals)):
        tails[head].add(tuple(tail))
    heads: dict[Piece, list[str]] = defaultdict(list)
    for head, own in tails.items():
        heads[_shared(own)].append(f"<numerals.{head}>")
    return choice([*(sequence([choice(own), tail]) for tail, own in heads.items()), *[""] * (() in numerals)])
