// Recognised words, each with its language and confidence.

import { element, percent } from "./dom.js";
import { phrase } from "./language.js";

const UNSURE = 0.5;
export const MARGIN_SECONDS = 0.03;

/** From those of a Vosk reply, which began so many seconds in. */
export const fromVosk = (words, offset = 0) =>
  words.map(({ word, start, end, conf, lang, reading }) => {
    return { text: word, start: offset + start, end: offset + end, confidence: conf, lang, reading };
  });

export function wordButton({ text, lang, reading, confidence, corrected }) {
  const kind = corrected ? "corrected" : `${lang} ${confidence < UNSURE ? "unsure" : ""}`;
  const note = corrected ? [phrase("correctedShort")] : [phrase(`${lang}Short`), ` ${percent(confidence)}`];
  const attributes = { class: `word ${kind}`, title: reading ?? "", tabindex: -1 };
  return element("button", attributes, element("b", {}, text), element("small", {}, ...note));
}

/**
 * Makes the buttons of all the `.utterance` rows in a container one tab stop, which the arrow keys move.
 * Returns a function to call when the rows have changed.
 */
export function oneTabStop(container) {
  let stop = null;

  function moveTo(button) {
    stop?.setAttribute("tabindex", -1);
    stop = button;
    stop?.setAttribute("tabindex", 0);
  }

  container.addEventListener("focusin", ({ target }) => target.matches(".utterance > button") && moveTo(target));
  container.addEventListener("keydown", (event) => {
    if (event.target !== stop || event.altKey || event.ctrlKey || event.metaKey) return;
    const rows = [...container.querySelectorAll(".utterance")];
    const [row, at] = [stop.parentNode, rows.indexOf(stop.parentNode)];
    const next = {
      ArrowLeft: stop.previousElementSibling ?? rows[at - 1]?.lastElementChild,
      ArrowRight: stop.nextElementSibling ?? rows[at + 1]?.firstElementChild,
      ArrowUp: rows[at - 1]?.firstElementChild,
      ArrowDown: rows[at + 1]?.firstElementChild,
      Home: row.firstElementChild,
      End: row.lastElementChild,
    };
    if (!(event.key in next)) return;
    event.preventDefault();
    next[event.key]?.focus();
  });
  return () => stop?.isConnected || moveTo(container.querySelector(".utterance > button"));
}
