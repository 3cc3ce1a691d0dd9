// Who is speaking: whose voice and words recognition uses, and the button that learns them from the corrections.

import { textOf } from "./changes.js";
import { byId, clock, element } from "./dom.js";
import { Problem, setText, Status } from "./language.js";
import { askJson, form } from "./server.js";

export const chosenUser = () => byId("user").value;

export function setUp(library, about) {
  const status = new Status(byId("learn-status"));
  const [list, name] = [byId("user"), byId("learn-name")];
  const users = new Set(about.users);

  function choose(user) {
    const options = [...users].sort().map((one) => element("option", { value: one }, one));
    list.replaceChildren(setText(element("option", { value: "" }), "anyone"), ...options);
    list.value = name.value = users.has(user) ? user : "";
    byId("user-label").hidden = !users.size;
    for (const storage of [sessionStorage, localStorage]) storage.setItem("user", list.value);
  }

  async function learn() {
    const [{ transcript }, user] = [library, name.value.trim()];
    const several = transcript.speakers.length > 1;
    const own = transcript.lines.filter((line) => !several || line.words.every((word) => word.speaker === user));
    if (!own.length) throw new Problem("noSuchSpeaker", user);
    let seconds = 0;
    const lines = own.filter((line) => (seconds += line.seconds) <= about.learnSeconds);
    const { sound: whole, starts } = await transcript.joined(lines);
    const [texts, ends] = [lines.map((line) => textOf(line.words)), [...starts.slice(1), whole.seconds]];
    status.show("learning", clock(whole.seconds));
    const learnt = await askJson("page/learn", form(whole.wav(), { user, lines: JSON.stringify({ texts, ends }) }));
    users.add(user);
    choose(user);
    const words = [...learnt.words, ...learnt.spellings.map(([, written]) => written)];
    status.show(learnt.sentences ? "learnt" : "nothingNew", user, learnt.sentences, words.length);
    if (learnt.left_out) status.add("linesLeftOut", learnt.left_out);
    if (lines.length < own.length) status.add("learntOnly", about.learnSeconds / 60);
  }

  list.onchange = () => choose(list.value);
  byId("learn").onsubmit = status.guard(async (event) => {
    event.preventDefault();
    if (library.busy) throw new Problem("oneAtATime");
    if (!byId("learn-progress").hidden) return;
    byId("learn-progress").hidden = false;
    await learn().finally(() => (byId("learn-progress").hidden = true));
  });
  choose(sessionStorage.getItem("user") ?? localStorage.getItem("user"));
}
