// The button that labels who said each word of the open transcript.

import { byId } from "./dom.js";
import { Problem } from "./language.js";
import { askJson, form } from "./server.js";

export function setUp(library, status) {
  byId("speakers").onclick = status.guard(async () => {
    if (library.busy) throw new Problem("oneAtATime");
    const { transcript } = library;
    const { lines } = transcript;
    library.busy = true;
    status.show("working");
    try {
      const { sound, starts } = await transcript.joined(lines);
      const times = (edge) => lines.flatMap((line, at) => line.words.map((word) => +Math.max(0, word[edge] - line.start + starts[at]).toFixed(2)));
      const words = JSON.stringify({ starts: times("start"), ends: times("end") });
      const { speakers } = await askJson("page/speakers", form(sound.wav(), { words, speakers: byId("speakers-count").value }));
      // Words may have been corrected meanwhile, but each still starts where one did.
      const found = new Map(lines.flatMap((line) => line.words).map((word, at) => [word.start, speakers[at]]));
      transcript.relabel((word) => found.get(word.start));
      status.show("speakersFound", new Set(speakers).size);
    } finally {
      library.busy = false;
    }
  });
}
