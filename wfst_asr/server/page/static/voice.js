// My voice: read prompts, and download a profile. Each take is checked at once, and stays in the browser.

import { byId, element, save } from "./dom.js";
import { phrase, Problem, Status } from "./language.js";
import { recorder } from "./recorder.js";
import { askJson, form } from "./server.js";
import { bytesOf, Sound } from "./sound.js";
import * as store from "./store.js";
import { RATE } from "./transcript.js";

export function setUp() {
  const status = new Status(byId("voice-status"));
  // For each language: its prompts, the takes by prompt, and the prompt that is shown.
  const sheets = {};
  let sheet = null;
  let reading = null;

  const goodTakes = () => [...sheet.takes.values()].filter((take) => !take.fault);
  const textOf = (prompt) => prompt.map(({ text }) => text).join();

  function turnTo(number) {
    sheet.current = number;
    [...byId("voice-steps").children].forEach((step, at) => {
      const take = sheet.takes.get(at);
      step.textContent = `${take ? (take.fault ? "✗ " : "✓ ") : ""}${at + 1}`;
      step.className = take ? (take.fault ? "bad" : "done") : "";
      step.setAttribute("aria-current", at === number);
    });
    const words = sheet.prompts[number].map(({ text, reading }) =>
      element("p", {}, element("b", {}, text), element("span", { class: "reading" }, reading)),
    );
    const warnings = [...sheet.takes.values()]
      .filter((take) => take.fault)
      .sort((a, b) => a.id - b.id)
      .map(({ id, fault, words }) => element("li", {}, phrase("group", id + 1), phrase(`${fault}Take`, words.join("、"))));
    byId("voice-prompt").replaceChildren(...words);
    byId("voice-warnings").replaceChildren(...warnings);
    byId("voice-play").disabled = !sheet.takes.has(number);
    byId("voice-save").disabled = !goodTakes().length;
    byId("voice-clear").disabled = !sheet.takes.size;
  }

  const firstToRead = () => sheet.prompts.findIndex((_, at) => !sheet.takes.has(at) || sheet.takes.get(at).fault);
  const showProgress = () => status.show("recorded", goodTakes().length, sheet.prompts.length);

  function keep({ lang, takes }, take) {
    takes.set(take.id, take);
    return store.put({ [`take/${lang}/${take.id}`]: take });
  }

  async function load() {
    const lang = byId("voice-lang").value;
    sessionStorage.setItem("voice", lang);
    if (sheet?.lang === lang) return;
    status.show("working");
    if (!sheets[lang]) {
      const prompts = await askJson(`page/prompts?lang=${lang}`);
      // Another release may choose other prompts.
      const kept = (await store.all(`take/${lang}/`)).filter(({ id, text }) => text === textOf(prompts[id] ?? []));
      sheets[lang] ??= { lang, prompts, takes: new Map(kept.map((take) => [take.id, take])) };
    }
    if (lang !== byId("voice-lang").value) return;
    sheet = sheets[lang];
    const steps = sheet.prompts.map((_, at) => Object.assign(element("button"), { onclick: () => turnTo(at) }));
    byId("voice-steps").replaceChildren(...steps);
    turnTo(sheet.current ?? Math.max(firstToRead(), 0));
    showProgress();
  }

  recorder(byId("voice-record"), status, {
    seconds: 25,
    async prepare() {
      await load();
      reading = { own: sheet, id: sheet.current };
    },
    async done(recorded) {
      const { own, id } = reading;
      if (!recorded.seconds) return showProgress();
      const sound = await recorded.resampled(RATE);
      const verdict = await askJson("page/take", form(sound.wav(), { lang: own.lang, prompt: id }));
      await keep(own, { id, text: textOf(own.prompts[id]), chunks: sound.chunks, ...verdict });
      const unread = sheet.prompts.findIndex((_, at) => !sheet.takes.has(at));
      turnTo(verdict.fault || unread < 0 ? sheet.current : unread);
      showProgress();
    },
  });

  byId("voice-play").onclick = () => new Sound(RATE, sheet.takes.get(sheet.current).chunks).play(byId("voice-play"));
  byId("voice-clear").onclick = status.guard(async () => {
    await store.remove(`take/${sheet.lang}/`);
    sheet.takes.clear();
    turnTo(0);
    showProgress();
  });
  byId("voice-save").onclick = status.guard(async () => {
    const [own, whole] = [sheet, new Sound(RATE)];
    const takes = goodTakes().map(({ id, chunks }) => {
      whole.chunks.push(...chunks);
      return { prompt: id, end: whole.seconds };
    });
    status.show("working");
    const fields = { takes: JSON.stringify({ lang: own.lang, takes }) };
    const { mismatched, profile, seconds } = await askJson("page/profile", form(whole.wav(), fields));
    for (const id of mismatched) await keep(own, { ...own.takes.get(id), fault: "mismatched" });
    turnTo(sheet.current);
    if (!profile) throw new Problem("tooLittle");
    save(new Blob([bytesOf(profile)]), "me.profile");
    status.show("profileMade", seconds, takes.length - mismatched.length);
  });
  byId("voice-lang").value = sessionStorage.getItem("voice") ?? byId("voice-lang").value;
  return (byId("voice-lang").onchange = status.guard(load));
}
