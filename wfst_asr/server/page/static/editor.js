// A transcript on the screen. Pressing a word, a speaker or a line's time plays it and opens the box that corrects it.

import { alternativesFor, changesTo, textOf, turnsOf, wordsWithin } from "./changes.js";
import { byId, clock, element } from "./dom.js";
import { phrase, setText } from "./language.js";
import { MARGIN_SECONDS, oneTabStop, wordButton } from "./words.js";

const MOST_ALTERNATIVES = 8;

export class Editor {
  #rows = new Map();
  #list = byId("listen-words");
  #box = byId("correction");
  #input = byId("correction-text");
  #keepTabStop = oneTabStop(this.#list);
  // The line's id, and the `span` of its words unless it is the whole line. A speaker's label has its `speaker` too.
  #chosen = null;

  /** `onchange` is called whenever the text may have changed. */
  constructor(onchange) {
    this.onchange = onchange;
    this.#box.onsubmit = (event) => {
      event.preventDefault();
      this.#type(this.#input.value.replace(/\s+/g, " ").trim());
    };
    // An input method takes Escape for itself while it is composing.
    this.#list.addEventListener("keydown", (event) => event.key === "Escape" && !event.isComposing && this.#close());
    byId("correction-delete").onclick = () => this.#type("");
    byId("correction-play").onclick = () => this.#play(byId("correction-play"));
    byId("correction-close").onclick = () => this.#close();
    byId("undo").onclick = () => this.#reveal(this.transcript.undo());
    byId("redo").onclick = () => this.#reveal(this.transcript.redo());
    document.addEventListener("keydown", (event) => {
      const key = (event.ctrlKey || event.metaKey) && event.key.toLowerCase();
      if (!["z", "y"].includes(key) || byId("listen").hidden || event.target.matches("input")) return;
      event.preventDefault();
      byId(key === "y" || event.shiftKey ? "redo" : "undo").click();
    });
  }

  show(transcript) {
    if (this.transcript) this.transcript.onchange = () => {};
    this.transcript = transcript;
    this.#close();
    this.#rows = new Map(transcript.lines.map((line) => [line.id, this.#row(line)]));
    this.#list.replaceChildren(...this.#rows.values());
    transcript.onchange = (line) => this.#redraw(line);
    this.#changed();
  }

  /** Keep the end in view as `grow` adds to it, unless the user is working further up. */
  following(grow) {
    const sheet = byId("transcript");
    const atEnd = !this.#chosen && sheet.scrollHeight - sheet.scrollTop - sheet.clientHeight < 80;
    const grown = grow();
    if (atEnd) sheet.scrollTop = sheet.scrollHeight;
    return grown;
  }

  #row(line) {
    const time = element("button", { class: "time", tabindex: -1 }, clock(line.words[0].start));
    const choosing = (button, choice) => Object.assign(button, { onclick: (event) => this.#choose(line.id, choice, event) });
    const buttons = [choosing(time, {})];
    for (const turn of turnsOf(line.words)) {
      const [{ speaker, start }, { end }] = [turn[0], turn.at(-1)];
      const label = element("button", { class: "speaker", tabindex: -1 }, speaker ?? "");
      if (speaker) buttons.push(choosing(label, { span: { start, end }, speaker }));
      buttons.push(...turn.map((word) => choosing(wordButton(word), { span: word })));
    }
    return element("div", { class: "utterance", "data-start": line.start }, ...buttons);
  }

  #redraw(line) {
    const old = this.#rows.get(line.id);
    const focused = [...(old?.children ?? [])].indexOf(document.activeElement);
    this.#rows.delete(line.id);
    if (line.words.length) {
      const row = this.#row(line);
      const after = old ?? [...this.#rows.values()].filter((one) => one.dataset.start > line.start).sort(byStart)[0];
      this.#list.insertBefore(row, after ?? null);
      this.#rows.set(line.id, row);
      (row.children[focused] ?? (focused < 0 ? null : row.lastChild))?.focus();
    }
    old?.remove();
    // What is being typed stays, unless another tab or an undo has changed the very words that it is to replace.
    if (this.#chosen?.id === line.id && textOf(this.#chosenWords()) !== this.#chosen.text) this.#close();
    this.#changed();
  }

  #changed() {
    this.#keepTabStop();
    byId("listen-empty").hidden = this.#rows.size > 0;
    byId("undo").disabled = !this.transcript.undos.length;
    byId("redo").disabled = !this.transcript.redos.length;
    this.onchange();
  }

  #chosenWords() {
    const { words } = this.transcript.byId.get(this.#chosen.id);
    return this.#chosen.span ? wordsWithin(words, this.#chosen.span) : words;
  }

  #choose(id, { span, speaker }, event) {
    this.#list.querySelector(".chosen")?.classList.remove("chosen");
    event.currentTarget.classList.add("chosen");
    this.#chosen = { id, span, speaker };
    this.#chosen.text = textOf(this.#chosenWords());
    const offered = speaker ? this.#otherSpeakers() : span ? this.#alternatives() : [];
    const caption = offered.length ? [element("span", { class: "quiet" }, phrase("orPick"))] : [];
    byId("correction-alternatives").replaceChildren(...caption, ...offered);
    setText(byId("correction-label"), speaker ? "typeSpeaker" : span ? "typeWord" : "typeLine");
    this.#input.value = speaker ?? this.#chosen.text;
    this.#rows.get(id).after(this.#box);
    this.#box.hidden = false;
    this.#box.scrollIntoView({ block: "nearest" });
    // A touch leaves the focus alone, or a phone's keyboard would cover the alternatives.
    if (event.pointerType !== "touch") {
      this.#input.focus();
      this.#input.select();
    }
    this.#play(event.currentTarget);
  }

  #alternatives() {
    const line = this.transcript.byId.get(this.#chosen.id);
    return alternativesFor(line, this.#chosen.span).slice(0, MOST_ALTERNATIVES).map((change) => {
      const replaced = wordsWithin(line.words, change);
      const was = replaced.length > 1 ? [element("s", {}, textOf(replaced)), " "] : [];
      const button = element("button", { type: "button", lang: "zh-TW" }, ...was, change.text);
      return Object.assign(button, { onclick: () => this.#correct([change]) });
    });
  }

  /** Picking one gives it this turn alone. */
  #otherSpeakers() {
    const others = this.transcript.speakers.filter((name) => name !== this.#chosen.speaker);
    return others.map((name) => {
      const button = setText(element("button", { type: "button" }), "saidBy", name);
      button.onclick = () => {
        const turn = this.#chosenWords();
        this.#close();
        this.transcript.relabel((word) => (turn.includes(word) ? name : undefined));
      };
      return button;
    });
  }

  async #play(node) {
    const [{ id, span }, { transcript }] = [this.#chosen, this];
    const line = transcript.byId.get(id);
    const sound = await transcript.soundOf(line);
    const part = span && sound.between(span.start - line.start - MARGIN_SECONDS, span.end - line.start + MARGIN_SECONDS);
    (part ?? sound).play(node);
  }

  #type(text) {
    const { span, speaker } = this.#chosen;
    if (!speaker) return this.#correct(span ? [{ start: span.start, end: span.end, text }] : changesTo(this.#chosenWords(), text));
    this.#close();
    this.transcript.relabel((word) => (word.speaker === speaker ? text : undefined));
  }

  #correct(changes) {
    const { id } = this.#chosen;
    this.#close();
    this.transcript.correct(id, changes);
    if (!this.#rows.has(id)) byId("undo").focus();
  }

  /** The focus goes back to what was chosen. */
  #close() {
    const button = this.#list.querySelector(".chosen") ?? this.#rows.get(this.#chosen?.id)?.firstChild;
    if (this.#box.contains(document.activeElement)) button?.focus();
    button?.classList.remove("chosen");
    this.#chosen = null;
    this.#box.hidden = true;
    this.#list.after(this.#box);
  }

  #reveal(line) {
    this.#rows.get(line?.id)?.scrollIntoView({ block: "nearest" });
  }
}

const byStart = (a, b) => a.dataset.start - b.dataset.start;
