// Who is speaking: whose voice and words recognition uses, and the button that learns them from the corrections.

import { textOf } from "./changes.js";
import { byId, clock, element } from "./dom.js";
import { Problem, setText, Status } from "./language.js";
import { askJson, form } from "./server.js";
import { Sound } from "./sound.js";
import { RATE } from "./transcript.js";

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
    const [whole, texts, ends] = [new Sound(RATE), [], []];
    for (const line of transcript.lines) {
      const sound = await transcript.soundOf(line);
      if ((ends.at(-1) ?? 0) + sound.seconds > about.learnSeconds) break;
      whole.chunks.push(...sound.chunks);
      texts.push(textOf(line.words));
      ends.push(whole.seconds);
    }
    status.show("learning", clock(whole.seconds));
    const learnt = await askJson("page/learn", form(whole.wav(), { user, lines: JSON.stringify({ texts, ends }) }));
    users.add(user);
    choose(user);
    const words = [...learnt.words, ...learnt.spellings.map(([, written]) => written)];
    status.show(learnt.sentences ? "learnt" : "nothingNew", user, learnt.sentences, words.length);
    if (learnt.left_out) status.add("linesLeftOut", learnt.left_out);
    if (texts.length < transcript.lines.length) status.add("learntOnly", about.learnSeconds / 60);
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
