// Elements are made here and never from markup, so whatever a user or the server says stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const isDrawing = tag === "svg" || tag === "path";
  const made = isDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function save(blob, name) {
  const address = URL.createObjectURL(blob);
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

export const percent = (share) => `${Math.round(100 * share)}%`;

/** As 1:05, or 1:02:05. */
export const clock = (seconds) => new Date(1000 * seconds).toISOString().slice(11, 19).replace(/^0(0:0?)?/, "");
