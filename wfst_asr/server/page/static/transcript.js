// A transcript: lines of timed words with their sound, kept in the browser, with undo.
//
// Each line is stored by itself, and the browser's other tabs are told, so two of them can work on one transcript.

import { alternativesOf, changed } from "./changes.js";
import { Sound } from "./sound.js";
import * as store from "./store.js";

export const RATE = 16000;
const otherTabs = new BroadcastChannel("transcripts");
const newId = () => crypto.getRandomValues(new Uint32Array(2)).join("-");

/** `listener({ id, header, line })` hears what other tabs do. With no `header`, the transcript was deleted. */
export const watch = (listener) => (otherTabs.onmessage = ({ data }) => listener(data));

/** The header of each transcript, newest first. */
export const headers = async () => (await store.all("transcript/")).sort((a, b) => b.created - a.created);

export class Transcript {
  /** The header's `seconds` is the length of the audio, of which `done` has been recognised. */
  constructor(header = {}, lines = []) {
    this.header = { id: newId(), name: "", created: Date.now(), seconds: 0, done: 0, ...header };
    this.byId = new Map(lines.map((line) => [line.id, line]));
    this.undos = [];
    this.redos = [];
    this.onchange = () => {};
  }

  static async open(id) {
    const header = id && (await store.get(`transcript/${id}/`));
    return header ? new Transcript(header, await store.all(`line/${id}/`)) : new Transcript();
  }

  /** In order, without those whose words are all deleted. */
  get lines() {
    return [...this.byId.values()].filter((line) => line.words.length).sort((a, b) => a.start - b.start);
  }

  /** `sound` is at RATE, and begins at `start`. */
  add({ start, words, rivals, sound }) {
    const line = { id: newId(), start, seconds: sound.seconds, words, alternatives: alternativesOf(words, rivals) };
    this.header.seconds = Math.max(this.header.seconds, start + sound.seconds);
    this.header.done = Math.max(this.header.done, start + sound.seconds);
    return this.#save(line, { [`sound/${this.header.id}/${line.id}`]: sound.chunks });
  }

  async soundOf(line) {
    return new Sound(RATE, (await store.get(`sound/${this.header.id}/${line.id}`)) ?? []);
  }

  /** The sound of these lines end to end, and where each starts in it. */
  async joined(lines) {
    const [sound, starts] = [new Sound(RATE), []];
    let seconds = 0;
    for (const own of await Promise.all(lines.map((line) => this.soundOf(line)))) {
      starts.push(seconds);
      sound.chunks.push(...own.chunks);
      seconds += own.seconds;
    }
    return { sound, starts };
  }

  get speakers() {
    return [...new Set(this.lines.flatMap((line) => line.words.map((word) => word.speaker)))].filter(Boolean);
  }

  correct(id, changes) {
    const line = this.byId.get(id);
    const words = changed(line.words, changes);
    if (words !== line.words) this.#revise([{ ...line, words }]);
  }

  /** `speakerOf(word)` is its new speaker, or undefined to leave it. */
  relabel(speakerOf) {
    const isKept = (word) => [undefined, word.speaker].includes(speakerOf(word));
    const relabelled = (word) => (isKept(word) ? word : { ...word, speaker: speakerOf(word) });
    const lines = this.lines.filter((line) => !line.words.every(isKept));
    if (lines.length) this.#revise(lines.map((line) => ({ ...line, words: line.words.map(relabelled) })));
  }

  #revise(lines) {
    this.redos = [];
    this.#swap(lines, this.undos);
  }

  undo = () => this.#swap(this.undos.pop(), this.redos);
  redo = () => this.#swap(this.redos.pop(), this.undos);

  /** The lines that these replace become a step of the history. Returns the first. */
  #swap(lines, history) {
    if (!lines) return null;
    history.push(lines.map(({ id }) => this.byId.get(id)));
    lines.forEach((line) => this.#save(line));
    return lines[0];
  }

  /** Take a line from another tab. Undoing this tab's earlier changes to it would wipe out the other's. */
  receive(line) {
    const leavesIt = (lines) => lines.every(({ id }) => id !== line.id);
    this.undos = this.undos.filter(leavesIt);
    this.redos = this.redos.filter(leavesIt);
    this.byId.set(line.id, line);
    this.onchange(line);
  }

  async saveHeader() {
    await store.put({ [`transcript/${this.header.id}/`]: this.header });
    otherTabs.postMessage({ id: this.header.id, header: this.header });
  }

  async delete() {
    await store.remove(...["transcript", "line", "sound"].map((kind) => `${kind}/${this.header.id}/`));
    otherTabs.postMessage({ id: this.header.id });
  }

  async #save(line, others = {}) {
    const { header } = this;
    this.byId.set(line.id, line);
    this.onchange(line);
    await store.put({ [`transcript/${header.id}/`]: header, [`line/${header.id}/${line.id}`]: line, ...others });
    otherTabs.postMessage({ id: header.id, header, line });
  }
}
