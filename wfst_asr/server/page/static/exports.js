// The open transcript, with its corrections: to the clipboard, or as a file.

import { byId, save } from "./dom.js";
import { Problem } from "./language.js";
import { ask } from "./server.js";

/** A page that is not served securely has only the older way. */
async function copy(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  const fill = (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill, { once: true });
  if (!document.execCommand("copy")) throw new Error();
}

export function setUp(library, status) {
  byId("copy").onclick = status.guard(async () => {
    await copy(library.text.trimEnd()).catch(() => Promise.reject(new Problem("notCopied")));
    status.show("copied");
  });
  for (const button of document.querySelectorAll("[data-format]")) {
    const { format } = button.dataset;
    button.onclick = status.guard(async () => {
      const { header, lines } = library.transcript;
      const name = `${header.name.replace(/\.\w+$/, "") || "speech"}.${format}`;
      if (format === "txt") return save(new Blob([library.text], { type: "text/plain;charset=utf-8" }), name);
      const timed = ({ text, start, end, lang, reading, speaker }) => ({ word: text, start, end, lang, reading, speaker });
      const words = lines.flatMap((line) => line.words).map(timed);
      save(await (await ask("page/subtitles", { format, words })).blob(), name);
    });
  }
}
