// Requests to the server, and its Vosk socket.

import { Problem } from "./language.js";

// More than this waiting to be sent means that the server is not keeping up.
const MOST_UNSENT_BYTES = 4 << 20;
// A server that owes a reply, and is silent for this long, is lost.
const PATIENCE_MS = 30_000;
const token = () => sessionStorage.getItem("token") ?? "";

/** An error `isPassing` if the same request may work later. */
export const lostServer = () => Object.assign(new Problem("unreachable"), { isPassing: true });

export async function ask(path, body, signal) {
  // A header cannot hold every character that can be typed. No token has the others.
  const headers = token() ? { Authorization: `Bearer ${token().replace(/[^!-~]/g, " ")}` } : {};
  const content = body && { method: "POST", body: body instanceof FormData ? body : JSON.stringify(body) };
  const reply = await fetch(path, { headers, signal, ...content }).catch(() => Promise.reject(lostServer()));
  if (reply.ok) return reply;
  const said = await reply.json().catch(() => null);
  // Any other reply is a proxy's.
  if (!said?.error && reply.status > 500) throw lostServer();
  const details = { status: reply.status, isPassing: [408, 503].includes(reply.status) };
  throw Object.assign(new Error(said?.error?.message ?? reply.statusText), details);
}

/** Each line of JSON in the reply, as it comes. */
export async function* askLines(path, body, signal) {
  const reader = (await ask(path, body, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const { value, done } = await reader.read().catch(() => Promise.reject(lostServer()));
    if (done) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    for (const line of lines) {
      signal.throwIfAborted();
      yield JSON.parse(line);
    }
  }
}

export const askJson = async (path, body) => (await ask(path, body)).json();

export function form(file, fields) {
  const made = new FormData();
  for (const [name, value] of Object.entries(fields)) made.append(name, value);
  made.append("file", file);
  return made;
}

/** Each reply goes to `onReply`. `closed` resolves when the socket does, with an error if there was one. */
export async function openStream(config, onReply) {
  const address = new URL(`./?${new URLSearchParams({ token: token() })}`, location.href);
  const socket = new WebSocket(address.href.replace(/^http/, "ws"));
  let [failure, giveUp, timer] = [null, null, null];
  const closed = new Promise((resolve) => {
    socket.onclose = ({ code }) => resolve(failure ?? (code === 1000 ? null : lostServer()));
    giveUp = (error) => {
      socket.close();
      resolve(error);
    };
  });
  const awaitReply = () => (timer ??= setTimeout(() => giveUp(lostServer()), PATIENCE_MS));
  socket.onmessage = ({ data }) => {
    const reply = JSON.parse(data);
    clearTimeout(timer);
    timer = null;
    if (reply.error) failure = Object.assign(new Error(reply.error), { isPassing: true });
    onReply(reply);
  };
  awaitReply();
  const refused = await Promise.race([closed, new Promise((resolve) => (socket.onopen = () => resolve(null)))]);
  if (refused) throw refused;
  const send = (message) => {
    awaitReply();
    if (socket.bufferedAmount > MOST_UNSENT_BYTES) giveUp(Object.assign(new Problem("tooSlow"), { isPassing: true }));
    if (socket.readyState === WebSocket.OPEN) socket.send(message);
  };
  send(JSON.stringify({ config }));
  return {
    send,
    closed,
    async finish() {
      send('{"eof" : 1}');
      if (await closed) throw await closed;
    },
  };
}
