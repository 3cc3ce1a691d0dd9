// Grammar: edit one, speak, and see the slots or why the speech was rejected.

import { byId, element, percent } from "./dom.js";
import { phrase, Status } from "./language.js";
import { recorder } from "./recorder.js";
import { askJson, form, openStream } from "./server.js";
import { fromVosk, MARGIN_SECONDS, oneTabStop, wordButton } from "./words.js";

// The most audio that the server will explain.
const EXPLAINED_SECONDS = 20;

export function setUp() {
  const status = new Status(byId("grammar-status"));
  const [editor, gutter, results] = ["text", "lines", "results"].map((name) => byId(`grammar-${name}`));
  const keepTabStop = oneTabStop(results);
  let built = null;
  let explanations = [];

  function number(faulty) {
    const lines = editor.value.split("\n").map((_, at) => at + 1);
    gutter.replaceChildren(...lines.map((line) => element("div", line === faulty ? { class: "error" } : {}, line)));
    gutter.scrollTop = editor.scrollTop;
    editor.setAttribute("aria-invalid", Boolean(faulty));
  }

  function point(line) {
    const lines = editor.value.split("\n");
    const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    editor.focus();
    editor.setSelectionRange(start, start + (lines[line - 1] ?? "").length);
    editor.scrollTop = (line - 4) * gutter.firstChild.offsetHeight;
    number(line);
  }

  async function build() {
    status.show("building");
    const grammar = editor.value;
    try {
      built = { grammar, ...(await askJson("page/grammar", { grammar })) };
    } catch (error) {
      const [, line, fault] = error.message.match(/^grammar:(\d+):(?:\d+:)? (.*)/) ?? [];
      if (!line) throw error;
      point(Number(line));
      throw Object.assign(new Error(fault), { line });
    }
    status.show("built");
  }

  function accepted(reply, sound) {
    const slots = Object.entries(reply.slots).flatMap(([name, value]) => [
      element("dt", {}, name),
      element("dd", {}, JSON.stringify(value)),
    ]);
    const tags = reply.tags.filter((tag) => !tag.includes("=")).map((tag) => element("code", {}, `{${tag}} `));
    const heard = reply.result.map(({ word }) => word).join("");
    const meant = heard === reply.text.replaceAll(" ", "") ? [] : [phrase("standsFor", reply.text)];
    const details = [...meant, element("dl", {}, ...slots), ...(tags.length ? [element("p", {}, ...tags)] : [])];
    const words = fromVosk(reply.result).map((word) => {
      const button = wordButton(word);
      button.onclick = () => sound.between(word.start - MARGIN_SECONDS, word.end + MARGIN_SECONDS).play(button);
      return button;
    });
    results.prepend(element("div", { class: "result" }, element("div", { class: "utterance" }, ...words), ...details));
    keepTabStop();
  }

  async function rejected(reply, speech) {
    const { grammar, threshold } = built;
    const reason = phrase("rejected", percent(reply.confidence), percent(threshold));
    const card = element("div", { class: "result rejected" }, element("strong", {}, reason));
    results.prepend(card);
    const { rejection, nearest, dictated } = await askJson("page/rejection", form(speech.wav(), { grammar }));
    // A noise, in which even dictation hears no word, would push the speech before it out of sight.
    if (!nearest.text && dictated === "") return card.remove();
    const closest = rejection?.nearest || nearest.text;
    if (rejection) card.append(phrase(`${rejection.reason}Rejection`));
    card.append(closest ? phrase("nearest", closest) : phrase("noneNear"));
    if (rejection?.heard) card.append(phrase("heardInstead", rejection.heard));
    if (dictated) card.append(phrase("dictated", dictated));
  }

  recorder(byId("grammar-record"), status, {
    seconds: 600,
    prepare: build,
    start(sound) {
      let [replies, since] = [0, 0];
      explanations = [];
      results.replaceChildren();
      return openStream({ sample_rate: sound.rate, grammar: built.grammar }, (reply) => {
        // Each chunk has one reply, so the replies count the audio.
        const now = (++replies * (sound.chunks[0]?.length ?? 0)) / sound.rate;
        if ("partial" in reply) return;
        if (reply.result) accepted(reply, sound);
        // The reply to the end of the audio is empty too, if nothing more was said.
        else if (reply.confidence || replies <= sound.chunks.length) {
          const speech = sound.between(Math.max(since, now - EXPLAINED_SECONDS), now);
          explanations.push(rejected(reply, speech).catch((error) => status.fail(error)));
        }
        since = now;
      });
    },
    async done() {
      await Promise.all(explanations);
      status.show(results.children.length ? null : "nothingHeard");
    },
  });

  // Each tab keeps its own. A new one starts from the last that was edited.
  editor.value = sessionStorage.getItem("grammar") ?? (localStorage.getItem("grammar") || editor.value);
  sessionStorage.setItem("grammar", editor.value);
  editor.oninput = () => {
    for (const storage of [sessionStorage, localStorage]) storage.setItem("grammar", editor.value);
    number();
  };
  editor.onscroll = () => (gutter.scrollTop = editor.scrollTop);
  byId("grammar-check").onclick = status.guard(build);
  number();
}
