// The token, the tabs and the language switch.

import { byId } from "./dom.js";
import * as grammar from "./grammar.js";
import { Problem, setText, showLanguage, Status, switchLanguage } from "./language.js";
import * as listen from "./listen.js";
import { stopRecording } from "./recorder.js";
import { askJson } from "./server.js";
import * as tones from "./tones.js";
import * as voice from "./voice.js";

const PARTS = { listen, grammar, tones, voice };
const NAMES = Object.keys(PARTS);

function setUpTabs(about) {
  // A part may return what it does when it is first shown.
  const firstShown = Object.fromEntries(NAMES.map((name) => [name, PARTS[name].setUp(about)]));

  function select(chosen) {
    stopRecording();
    for (const name of NAMES) {
      byId(name).hidden = name !== chosen;
      byId(`${name}-tab`).tabIndex = name === chosen ? 0 : -1;
      byId(`${name}-tab`).setAttribute("aria-selected", name === chosen);
    }
    firstShown[chosen]?.();
    delete firstShown[chosen];
  }

  const addressed = () => NAMES.find((name) => location.hash === `#/${name}`) ?? NAMES[0];

  function goTo(name) {
    if (name === addressed()) return;
    history.pushState(null, "", `#/${name}`);
    select(name);
  }

  NAMES.forEach((name, at) => {
    byId(`${name}-tab`).onclick = () => goTo(name);
    byId(`${name}-tab`).onkeydown = (event) => {
      const to = NAMES.at({ ArrowLeft: at - 1, ArrowRight: (at + 1) % NAMES.length, Home: 0, End: -1 }[event.key] ?? at);
      if (to === name || event.altKey || event.metaKey) return;
      event.preventDefault();
      goTo(to);
      byId(`${to}-tab`).focus();
    };
  });
  addEventListener("popstate", () => select(addressed()));
  select(addressed());
}

async function enter() {
  const about = await askJson("page/about").catch((error) => {
    byId("token-form").hidden = false;
    byId("token-label").hidden = byId("token").disabled = error.status !== 401;
    throw error.status === 401 ? new Problem(sessionStorage.getItem("token") ? "wrongToken" : "needsToken") : error;
  });
  byId("token-form").hidden = true;
  byId("parts").hidden = false;
  setText(byId("about"), about.dictation ? "aboutDictation" : "aboutGraph", about.model);
  setUpTabs(about);
}

const tryToEnter = new Status(byId("token-status")).guard(enter);
document.addEventListener("unsaved", () => (byId("unsaved").hidden = false));
byId("language").onclick = switchLanguage;
byId("token-form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  tryToEnter();
};
showLanguage();
tryToEnter();
