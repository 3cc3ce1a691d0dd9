// Listen: live speech adds to the open transcript, and a file makes a new one.

import { byId, clock } from "./dom.js";
import * as exports from "./exports.js";
import { Problem, Status } from "./language.js";
import { Library } from "./library.js";
import { recorder } from "./recorder.js";
import { askLines, form, lostServer, openStream } from "./server.js";
import { Sound } from "./sound.js";
import * as speakers from "./speakers.js";
import { RATE, Transcript } from "./transcript.js";
import * as user from "./user.js";
import { fromVosk } from "./words.js";

export function setUp(about) {
  const status = new Status(byId("listen-status"));
  const library = new Library(status);
  const [progress, cancel, retry] = ["progress", "cancel", "retry"].map((name) => byId(`listen-${name}`));
  exports.setUp(library, status);
  speakers.setUp(library, status);
  user.setUp(library, about);

  async function begin() {
    await library.ready;
    if (library.busy) throw new Problem("oneAtATime");
    library.busy = retry.hidden = true;
  }

  function offerRetry(again) {
    retry.hidden = false;
    retry.onclick = status.guard(again);
  }

  const report = (count) => status.show(count ? "pressToCorrect" : "nothingHeard");

  /** Recognise a file into a transcript, in which it starts at `offset`. Lines that it has already are passed over. */
  async function read(file, transcript, offset) {
    await begin();
    const stopper = new AbortController();
    const { header } = transcript;
    const known = header.done;
    let [count, finished] = [0, false];
    cancel.onclick = () => stopper.abort();
    progress.removeAttribute("value");
    byId("listen-work").hidden = false;
    status.show("sending");
    try {
      for await (const event of askLines("page/dictation", form(file, { user: user.chosenUser() }), stopper.signal)) {
        if (library.transcript !== transcript && event.lines.length) await library.open(transcript);
        header.seconds = Math.max(header.seconds, offset + event.seconds);
        for (const { start, words, rivals, sound } of event.lines) {
          const timed = words.map((word) => ({ ...word, start: offset + word.start, end: offset + word.end }));
          if (timed.at(-1).end <= known) continue;
          const line = { start: offset + start, words: timed, rivals, sound: Sound.fromBase64(RATE, sound) };
          await transcript.add(line);
          if (!count++) library.relist();
        }
        progress.value = event.done / (event.seconds || 1);
        // The bar moves all the time, but a screen reader would read out every change of the words.
        byId("listen-done").textContent = `${clock(event.done)} / ${clock(event.seconds)}`;
        if (!event.done) status.show("recognising");
        finished = event.finished;
      }
      if (!finished) throw lostServer();
      header.done = header.seconds;
      if (transcript.byId.size) await transcript.saveHeader();
      report(count);
    } catch (error) {
      if (stopper.signal.aborted || error.isPassing) offerRetry(() => read(file, transcript, offset));
      if (!stopper.signal.aborted) throw error;
      status.show("cancelled");
    } finally {
      if (document.activeElement === cancel) byId("listen-choose").focus();
      byId("listen-work").hidden = true;
      byId("listen-done").textContent = "";
      library.busy = false;
    }
  }

  async function readFile(file) {
    byId("listen-file").value = "";
    if (!file) return;
    if (file.size > about.megabytes * 2 ** 20) throw new Problem("tooLarge", about.megabytes);
    await read(file, new Transcript({ name: file.name }), 0);
  }

  let speech = null;

  async function addSpoken({ sound, transcript, offset }, [best, ...rivals]) {
    const [[lead, tail], words] = [about.margins, fromVosk(best.result, offset)];
    const start = Math.min(Math.max(best.result[0].start - lead, speech.heard), best.result[0].start);
    speech.heard = best.result.at(-1).end + tail;
    const own = await sound.between(start, speech.heard).resampled(RATE);
    const line = { start: offset + start, words, rivals: rivals.map(({ text }) => text), sound: own };
    await library.editor.following(() => transcript.add(line));
  }

  recorder(byId("listen-record"), status, {
    seconds: 1800,
    async prepare() {
      await begin();
      speech = { transcript: library.transcript, offset: library.transcript.header.seconds, heard: 0, adding: [] };
    },
    start(sound) {
      speech.sound = sound;
      byId("listen-empty").hidden = true;
      const config = { sample_rate: sound.rate, max_alternatives: about.nbest, user: user.chosenUser() };
      return openStream(config, (reply) => {
        library.editor.following(() => (byId("listen-partial").textContent = reply.partial ?? ""));
        if (reply.alternatives?.[0].result) speech.adding.push(addSpoken(speech, reply.alternatives));
      });
    },
    async done() {
      await Promise.all(speech.adding);
      report(speech.adding.length);
    },
    async ended(error) {
      if (!speech) return;
      const { sound, transcript, offset, heard, adding } = speech;
      await Promise.allSettled(adding);
      speech = null;
      byId("listen-partial").textContent = "";
      byId("listen-empty").hidden = transcript.lines.length > 0;
      library.busy = false;
      // What was said after the last result is still here, and can be sent as a file.
      const rest = sound?.between(heard, Infinity);
      if (error?.isPassing && rest?.seconds) offerRetry(() => read(rest.wav(), transcript, offset + heard));
    },
  });

  byId("listen-choose").onclick = () => byId("listen-file").click();
  byId("listen-file").onchange = status.guard((event) => readFile(event.target.files[0]));
  for (const kind of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(kind, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dropping", kind === "dragover");
      if (kind !== "drop") return;
      if (byId("listen").hidden) byId("listen-tab").click();
      status.guard(readFile)(event.dataTransfer.files[0]);
    });
  }
  addEventListener("beforeunload", (event) => library.busy && event.preventDefault());
}
