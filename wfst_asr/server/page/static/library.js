// The transcripts that this browser keeps, and which of them this tab has open.

import { textOf, turnsOf } from "./changes.js";
import { byId, clock, element } from "./dom.js";
import { Editor } from "./editor.js";
import { phrase, setText, words } from "./language.js";
import { headers, Transcript, watch } from "./transcript.js";

export class Library {
  #list = byId("library");
  #listed = new Set();

  constructor(status) {
    this.editor = new Editor(() => this.#changed());
    this.editor.show(new Transcript());
    this.ready = Transcript.open(sessionStorage.getItem("transcript")).then((kept) => this.open(kept));
    const turnTo = (made) =>
      status.guard(async () => {
        await this.open(await made());
        status.show();
      });
    this.#list.onchange = turnTo(() => Transcript.open(this.#list.value));
    byId("library-new").onclick = turnTo(() => new Transcript());
    byId("library-delete").onclick = turnTo(async () => {
      if (!confirm(words("confirmDelete"))) return this.transcript;
      await this.transcript.delete();
      return new Transcript();
    });
    watch(({ id, header, line }) => {
      if (id === this.transcript.header.id) {
        if (!header) return this.open(new Transcript());
        Object.assign(this.transcript.header, header);
        if (line) this.transcript.receive(line);
      }
      if (!line || !this.#listed.has(id)) this.relist();
    });
  }

  get transcript() {
    return this.editor.transcript;
  }

  /** While words are being added, the transcript stays open. */
  set busy(busy) {
    byId("library-controls").disabled = busy;
    if (!busy) this.relist();
  }

  get busy() {
    return byId("library-controls").disabled;
  }

  open(transcript) {
    sessionStorage.setItem("transcript", transcript.header.id);
    this.editor.show(transcript);
    byId("listen-retry").hidden = true;
    byId("transcript").scrollTop = 0;
    return this.relist();
  }

  async relist() {
    const kept = await headers();
    const { id: open, done, seconds } = this.transcript.header;
    const options = kept.map(({ id, name, created }) => {
      const when = new Date(created).toLocaleString("sv", { dateStyle: "short", timeStyle: "short" });
      const option = element("option", { value: id });
      return name ? setText(option, "fileAt", name, when) : setText(option, "speechAt", when);
    });
    this.#listed = new Set(kept.map(({ id }) => id));
    const fresh = this.#listed.has(open) ? [] : [setText(element("option", { value: open }), "newTranscript")];
    this.#list.replaceChildren(...fresh, ...options);
    this.#list.value = open;
    byId("library-controls").hidden = !kept.length;
    byId("library-new").disabled = byId("library-delete").disabled = fresh.length > 0;
    const stopped = !this.busy && done < seconds && kept.length > 0;
    byId("listen-unfinished").replaceChildren(...(stopped ? [phrase("stoppedAt", clock(done), clock(seconds))] : []));
  }

  get text() {
    const turns = this.transcript.lines.flatMap((line) => turnsOf(line.words));
    return turns.map((turn) => `${turn[0].speaker ? `${turn[0].speaker}: ` : ""}${textOf(turn)}\n`).join("");
  }

  #changed() {
    const empty = !byId("listen-empty").hidden;
    for (const button of document.querySelectorAll("[data-needs-text]")) button.disabled = empty;
  }
}
