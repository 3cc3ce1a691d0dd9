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
    const line = { id: newId(), start, words, alternatives: alternativesOf(words, rivals) };
    this.header.seconds = Math.max(this.header.seconds, start + sound.seconds);
    this.header.done = Math.max(this.header.done, start + sound.seconds);
    return this.#save(line, { [`sound/${this.header.id}/${line.id}`]: sound.chunks });
  }

  async soundOf(line) {
    return new Sound(RATE, (await store.get(`sound/${this.header.id}/${line.id}`)) ?? []);
  }

  correct(id, changes) {
    const line = this.byId.get(id);
    const words = changed(line.words, changes);
    if (words === line.words) return;
    this.undos.push(line);
    this.redos = [];
    this.#save({ ...line, words });
  }

  undo = () => this.#restore(this.undos, this.redos);
  redo = () => this.#restore(this.redos, this.undos);

  #restore(from, to) {
    const line = from.pop();
    if (!line) return null;
    to.push(this.byId.get(line.id));
    this.#save(line);
    return line;
  }

  /** Take a line from another tab. Undoing this tab's earlier changes to it would wipe out the other's. */
  receive(line) {
    this.undos = this.undos.filter(({ id }) => id !== line.id);
    this.redos = this.redos.filter(({ id }) => id !== line.id);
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
