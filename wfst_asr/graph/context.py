"""C: from phones in context to phones."""

import numpy as np

from wfst_asr.fst import flat
from wfst_asr.fst.flat import AUXILIARY, FlatFst
from wfst_asr.fst.numbering import FULL, Numbering, grown, number
from wfst_asr.hmm.units import CENTRE, COLUMNS, LAST, LEFT, PAUSE, PREVIOUS, RIGHT, SPAN, TAIL, TONE, Units
from wfst_asr.util.arrays import distinct_rows
from wfst_asr.util.jit import inline, kernel

_SYMBOLS = SPAN << 6
_END = 0
# LG's labels from here up mark a nonterminal's edge. C's inputs from CROSSING up stand for one, with the memory there.
MARKER, CROSSING = AUXILIARY // 2, AUXILIARY + (1 << 24)


def context(lg: FlatFst, units: Units) -> tuple[FlatFst, np.ndarray, np.ndarray]:
    """C, its table of contexts, where input label n stands for row n - 1, and its crossings, as (marker, memory).

    A state remembers the left phone, the previous syllable's tone and a pending phone. Reading the
    next phone releases the pending one in the context that the unit set lets it see. The whole
    machine would have millions of arcs, so only those that `lg` can use are made.
    Disambiguation symbols get none: composition lets them through.
    """
    memories, sources, phones, targets = _moves(lg, units.roles)
    memory = memories[sources]
    crosses = phones >= MARKER
    crossings = np.stack([phones[crosses], memory[crosses]], axis=1)
    releases = (memory % _SYMBOLS > 0) & ~crosses
    memory, pending = memory[releases], memory[releases] % _SYMBOLS
    rows = np.zeros((len(pending), COLUMNS), np.uint16)
    rows[:, CENTRE], rows[:, TONE], rows[:, LAST] = (pending % SPAN, pending // SPAN // 2, pending // SPAN % 2)
    rows[:, LEFT], rows[:, PREVIOUS] = left_phone(memory), memory // _SYMBOLS // SPAN
    rows[:, RIGHT] = np.where(units.roles[rows[:, CENTRE]] == PAUSE, 0, phones[releases] % SPAN)
    contexts, numbers = distinct_rows(units.as_seen(rows))
    inputs = np.zeros_like(phones)
    inputs[releases] = numbers + 1
    inputs[crosses] = CROSSING + np.arange(len(crossings))
    finals = np.where(memories == -1, 0, np.inf)
    return flat.assemble(sources, flat.make_arcs(inputs, phones, 0, targets), finals), contexts, crossings


def left_phone(memories: np.ndarray) -> np.ndarray:
    return memories // _SYMBOLS % SPAN


def relabelled(c: FlatFst, numbers: np.ndarray) -> FlatFst:
    """C with context n replaced by `numbers[n]`, counted from 0, which ties contexts that sound alike."""
    arcs = c.arcs.copy()
    real = (arcs["input"] > 0) & (arcs["input"] < CROSSING)
    arcs["input"][real] = numbers[arcs["input"][real] - 1] + 1
    return c._replace(arcs=arcs)


@inline
def _remember(memory: int, phone: int, roles: np.ndarray) -> int:
    """The memory after `phone`. Silence has no context, and a tail does not see the previous tone."""
    if phone == _END:
        return -1
    if phone >= MARKER:
        return memory
    pending, previous = memory % _SYMBOLS, memory // _SYMBOLS // SPAN
    if roles[phone % SPAN] == PAUSE:
        return phone
    if roles[phone % SPAN] == TAIL:
        previous = 0
    elif roles[pending % SPAN] >= TAIL:
        previous = pending // SPAN // 2
    return (previous * SPAN + pending % SPAN) * _SYMBOLS + phone


def _moves(lg: FlatFst, roles: np.ndarray) -> tuple[np.ndarray, ...]:
    """The memory of each state of C, and the source, phone and target of each of its moves."""
    tables = [Numbering.of(size) for size in (2 * len(lg.states), 1000, 1000)]
    targets, done = np.empty(len(tables[2].keys), np.int32), np.zeros(1, np.int64)
    while not _explore(lg.states, lg.arcs, lg.start, roles, *tables, targets, done):
        tables = [table.grown() if table.size[0] == len(table.keys) else table for table in tables]
        targets = grown(targets, len(tables[2].keys))
    memories, moves = (table.keys[: table.size[0]] for table in tables[1:])
    return memories, (moves >> 32).astype(np.int32), (moves & 0xFFFFFFFF).astype(np.int32), targets[: len(moves)]


@kernel
def _explore(
    states: np.ndarray, arcs: np.ndarray, start: int, roles: np.ndarray,
    pairs: Numbering, memories: Numbering, moves: Numbering, targets: np.ndarray, done: np.ndarray,
) -> bool:  # fmt: skip
    """Walk C and LG together. Returns False if a table is full."""
    number(memories, 0)
    number(pairs, np.int64(start))
    while done[0] < pairs.size[0]:
        source = pairs.keys[done[0]] >> 32
        state = states[pairs.keys[done[0]] & 0xFFFFFFFF]
        stop = np.int64(state.first) + state.count
        for a in range(state.first, stop + (state.final < np.inf)):
            phone = arcs[a].input if a < stop else _END
            target = source
            if 0 < phone < AUXILIARY or a == stop:
                known = moves.size[0]
                if known == len(moves.keys) or memories.size[0] == len(memories.keys):
                    return False
                move = number(moves, source << 32 | phone)
                if move == known:
                    targets[move] = number(memories, _remember(memories.keys[source], phone, roles))
                target = np.int64(targets[move])
            if a < stop and number(pairs, target << 32 | arcs[a].next) == FULL:
                return False
        done[0] += 1
    return True
