// Tones: a sentence's sandhi with its rules, and the speaker's pitch against the expected contours.

import { byId, element } from "./dom.js";
import { phrase, Problem, setText, Status } from "./language.js";
import { recorder } from "./recorder.js";
import { askJson, form } from "./server.js";
import { STRINGS } from "./strings.js";

const GRADES = { right: "toneRight", wrong: "toneWrong", unsure: "toneUnsure" };
const height = (level) => 68 - 11 * level;

/** Levels from 1 to 5, evenly spread across a box. A null is a gap. */
function curve(levels, kind) {
  const points = levels.length === 1 ? [null, levels[0], levels[0], null] : levels;
  const steps = points.map((level, at) => {
    if (level === null) return "";
    return `${points[at - 1] == null ? "M" : "L"}${8 + (64 * at) / (points.length - 1)} ${height(level)}`;
  });
  return element("path", { class: kind, d: steps.join("") });
}

function card(syllable, heard, sound) {
  const { text, citation, citation_tone: cited, tone, contour } = syllable;
  const levels = element("path", { class: "levels", d: [1, 2, 3, 4, 5].map((n) => `M0 ${height(n)}H80`).join("") });
  const voiced = (heard?.pitch ?? []).map((level) => level !== null);
  const pitch = heard?.pitch.slice(voiced.indexOf(true), voiced.lastIndexOf(true) + 1) ?? [];
  const button = element(
    "button",
    { class: "syllable" },
    element("b", { lang: "zh-TW" }, text || citation),
    element("span", { class: "reading" }, text ? citation : ""),
    element("small", { class: cited === tone ? "" : "changed" }, phrase("tone", cited === tone ? tone : `${cited} → ${tone}`)),
    element("svg", { viewBox: "0 0 80 70", "aria-hidden": true }, levels, curve(contour, "target"), curve(pitch, "own")),
    heard ? element("small", { class: `tone-${heard.grade}` }, phrase(heard.verdict === "allowed" && heard.grade === "right" ? "toneAlsoRight" : GRADES[heard.grade], heard.tone)) : "",
  );
  button.disabled = !heard;
  button.onclick = () => sound.between(heard.start, heard.end).play(button);
  return element("li", {}, button);
}

function change({ was, now, rule, place, source, word }, syllable, lang) {
  const why = word && `${lang}/words/${word.rule}` in STRINGS && ["group-end", "circle"].includes(rule);
  const gloss = element("span", {}, `${lang}/${rule}` in STRINGS ? phrase(`${lang}/${rule}`) : rule, " ", why ? phrase(`${lang}/words/${word.rule}`) : "");
  const what = was === now ? phrase("keeps", was) : `${was} → ${now}`;
  const code = element("code", {}, `${rule}: ${source} `, element("span", {}, `(${place})`));
  return element("li", {}, element("strong", {}, `${syllable.text} `, what), gloss, code);
}

function missed(rule, syllable, lang) {
  if (rule) return change(rule, syllable, lang);
  return element("li", {}, element("strong", {}, `${syllable.text} ${syllable.citation}`), phrase("noRule"));
}

export function setUp() {
  const mistakes = element("ul", { id: "tones-missed" });
  const practice = element("div", {}, setText(element("h2"), "missed"), mistakes);
  byId("tones-trust").before(practice);
  const status = new Status(byId("tones-status"));
  let shown = null;
  let asked = 0;

  async function showSandhi() {
    const [lang, accent] = byId("tones-lang").value.split(" ");
    const sentence = { text: byId("tones-text").value, lang, accent };
    const turn = ++asked;
    status.show("working");
    const { syllables, changes } = await askJson("page/sandhi", sentence);
    if (turn !== asked) return;
    shown = { sentence, syllables };
    changes.sort((a, b) => a.syllable - b.syllable);
    const rows = changes.map((one) => change(one, syllables[one.syllable], lang));
    byId("tones-changes").replaceChildren(...(rows.length ? rows : [element("li", {}, phrase("noChanges"))]));
    byId("tones-syllables").replaceChildren(...syllables.map((syllable) => card(syllable)));
    setText(byId("tones-trust"), `${lang}Trust`);
    practice.hidden = true;
    byId("tones-result").hidden = false;
    status.show();
  }

  recorder(byId("tones-record"), status, {
    seconds: 25,
    prepare: showSandhi,
    async done(sound) {
      const { sentence, syllables } = shown;
      const heard = await askJson("page/tones", form(sound.wav(), sentence)).catch((error) => {
        throw error.status === 422 ? new Problem("mismatch") : error;
      });
      if (shown.sentence !== sentence) return;
      byId("tones-syllables").replaceChildren(...syllables.map((one, at) => card(one, heard.syllables[at], sound)));
      const wrong = heard.syllables.flatMap((one, at) => (one.grade === "wrong" ? [missed(one.missed, syllables[at], sentence.lang)] : []));
      mistakes.replaceChildren(...wrong);
      practice.hidden = !wrong.length;
      status.show("score", ...Object.keys(GRADES).map((grade) => heard.syllables.filter((one) => one.grade === grade).length));
    },
  });

  const show = status.guard(showSandhi);
  byId("tones-lang").onchange = show;
  byId("tones-form").onsubmit = (event) => {
    event.preventDefault();
    show();
  };
  return show;
}
