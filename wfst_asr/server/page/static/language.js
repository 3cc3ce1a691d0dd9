// The page's own language. An element names its string in `data-text`, so a change of language rewrites it in place.

import { element } from "./dom.js";
import { inChinese } from "./faults.js";
import { STRINGS } from "./strings.js";

let chinese = (localStorage.getItem("language") ?? navigator.language).startsWith("zh");

export const words = (key, ...values) => STRINGS[key][chinese ? 0 : 1].replace(/{(\d)}/g, (_, n) => values[n]);

function write(node) {
  node.textContent = words(node.dataset.text, ...JSON.parse(node.dataset.values ?? "[]"));
}

/** A message that has no Chinese is folded away, under a sentence that has. */
function writeFault(node) {
  const message = node.dataset.fault;
  const folded = () => element("details", {}, element("summary", {}, words("otherFault")), message);
  node.replaceChildren(chinese ? (inChinese(message) ?? folded()) : message.replace(/^file: /, `${words("theFile")} `));
}

export function setText(node, key, ...values) {
  Object.assign(node.dataset, { text: key, values: JSON.stringify(values) });
  write(node);
  return node;
}

export const phrase = (key, ...values) => setText(element("span"), key, ...values);

export function showLanguage() {
  document.documentElement.lang = chinese ? "zh-TW" : "en";
  document.querySelectorAll("[data-text]").forEach(write);
  document.querySelectorAll("[data-fault]").forEach(writeFault);
}

export function switchLanguage() {
  chinese = !chinese;
  localStorage.setItem("language", chinese ? "zh-TW" : "en");
  showLanguage();
}

/** An error that the page has its own words for. */
export class Problem extends Error {
  constructor(key, ...values) {
    super(key);
    this.values = values;
  }
}

/** The line in which a part says what it is doing, or what went wrong. */
export class Status {
  constructor(node) {
    this.node = node;
  }

  show(key, ...values) {
    this.node.classList.remove("error");
    this.node.replaceChildren(key ? phrase(key, ...values) : "");
  }

  add(key, ...values) {
    this.node.append(" ", phrase(key, ...values));
  }

  fail(error) {
    this.node.classList.add("error");
    if (error instanceof Problem) return this.node.replaceChildren(phrase(error.message, ...error.values));
    const fault = element("span", { "data-fault": error.message });
    writeFault(fault);
    this.node.replaceChildren(error.line ? phrase("atLine", error.line) : "", fault);
  }

  /** An event handler whose errors end up here. */
  guard(handler) {
    return (event) => handler(event).catch((error) => this.fail(error));
  }
}
