// Changes to a line's words. A change is the `text` that takes the place of the words from `start` to `end` seconds.

const LATIN = /^[\p{Script=Latin}\p{M}\d]{2}$/u;
const CLOSING_MARKS = /\p{P}+$/u;

/** Words as one text. A space goes only between two that are in Latin letters. */
export const textOf = (words) =>
  words.reduce((text, word) => text + (LATIN.test(text.slice(-1) + word.text[0]) ? " " : "") + word.text, "");

/** The runs of words that have one speaker. */
export function turnsOf(words) {
  const firsts = words.flatMap((word, at) => (at && word.speaker === words[at - 1].speaker ? [] : [at]));
  return firsts.map((first, at) => words.slice(first, firsts[at + 1]));
}

export const wordsWithin = (words, { start, end }) => words.filter((word) => word.start >= start && word.end <= end);

/** A minimum-edit alignment: for each character of `before`, what stands in its place in `after`. */
function counterparts(before, after) {
  const costs = [Uint16Array.from({ length: after.length + 1 }, (_, j) => j)];
  before.forEach((char, i) => {
    const row = (costs[i + 1] = new Uint16Array(after.length + 1).fill(i + 1));
    after.forEach((other, j) => (row[j + 1] = Math.min(costs[i][j] + (char !== other), costs[i][j + 1] + 1, row[j] + 1)));
  });
  const found = before.map(() => "");
  for (let [i, j] = [before.length, after.length]; i || j; ) {
    if (j && (!i || costs[i][j] === costs[i][j - 1] + 1)) found[Math.max(i - 1, 0)] = after[--j] + found[Math.max(i - 1, 0)];
    else if (j && costs[i][j] === costs[i - 1][j - 1] + (before[i - 1] !== after[j - 1])) found[--i] = after[--j] + found[i];
    else i--;
  }
  return found;
}

/** The changes that turn the words into this text. Words that it keeps are in none, and so keep their times. */
export function changesTo(words, text) {
  const owners = words.flatMap((word, at) => [...textOf(words.slice(0, at + 1)).slice(textOf(words.slice(0, at)).length)].fill(at));
  const texts = words.map(() => "");
  counterparts([...textOf(words)], [...text]).forEach((own, at) => (texts[owners[at]] += own));
  const changes = [];
  words.forEach(({ text: was, start, end }, at) => {
    if (texts[at].trim() === was) return;
    if (changes.at(-1)?.last !== at - 1) changes.push({ start, text: "" });
    Object.assign(changes.at(-1), { end, last: at, text: changes.at(-1).text + texts[at] });
  });
  return changes.map(({ start, end, text }) => ({ start, end, text: text.trim() }));
}

/** What an n-best list offers, likeliest first. The way back to each word as it was heard comes before the rest. */
export function alternativesOf(words, rivals) {
  const bare = words.map((word) => ({ ...word, text: word.text.replace(CLOSING_MARKS, "") || word.text }));
  const marksAt = (end) => words.findLast((word) => word.end === end).text.match(CLOSING_MARKS)?.[0] ?? "";
  // Rivals are never romanised, so they cannot be set beside words that are.
  const offered = (/\p{Script=Han}/u.test(textOf(words)) ? rivals : [])
    .flatMap((text) => changesTo(bare, text))
    .filter(({ text }) => text)
    .map((change) => ({ ...change, text: change.text + marksAt(change.end) }));
  const heard = words.map(({ start, end, text }) => ({ start, end, text }));
  return [...new Map([...heard, ...offered].map((one) => [`${one.start} ${one.end} ${one.text}`, one])).values()];
}

/** Those for a word that would change something, and that cut no word in two. */
export function alternativesFor({ words, alternatives }, word) {
  const fits = ({ start, end }) => words.some((one) => one.start === start) && words.some((one) => one.end === end);
  const found = alternatives.filter(
    (one) => one.start <= word.start && one.end >= word.end && fits(one) && one.text !== textOf(wordsWithin(words, one)),
  );
  return [...new Map(found.map((one) => [textOf(changed(words, [one])), one]).reverse()).values()].sort(
    (a, b) => found.indexOf(a) - found.indexOf(b),
  );
}

/** The words with the changes made. One with no text deletes. */
export function changed(words, changes) {
  return changes.reduce((words, { start, end, text }) => {
    const old = wordsWithin(words, { start, end });
    if (!old.length || text === textOf(old)) return words;
    const reading = old.map((word) => word.reading).join(" ");
    const made = text ? [{ ...old[0], text, end: old.at(-1).end, reading, confidence: 1, corrected: true }] : [];
    return words.flatMap((word) => (word === old[0] ? made : old.includes(word) ? [] : [word]));
  }, words);
}
