// A button that starts and stops the microphone.

import { Problem, setText } from "./language.js";
import { lostServer } from "./server.js";
import { Sound } from "./sound.js";

// The browser's clean-up is made for calls, and distorts pitch and quiet consonants.
const RAW = { channelCount: 1, echoCancellation: false, noiseSuppression: false, autoGainControl: false };

const REFUSALS = { NotAllowedError: "microphoneDenied", NotReadableError: "microphoneBusy" };

let stop = () => {};
export const stopRecording = () => stop();

async function openMicrophone() {
  if (!navigator.mediaDevices) throw new Problem("insecure");
  const context = new AudioContext();
  let media = null;
  const close = () => {
    media?.getTracks().forEach((track) => track.stop());
    return context.close();
  };
  try {
    await context.audioWorklet.addModule(new URL("capture.js", import.meta.url)).catch(() => Promise.reject(lostServer()));
    media = await navigator.mediaDevices.getUserMedia({ audio: RAW });
  } catch (error) {
    await close();
    throw error instanceof Problem ? error : new Problem(REFUSALS[error.name] ?? "noMicrophone");
  }
  const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
  context.createMediaStreamSource(media).connect(capture).connect(context.destination);
  return { rate: context.sampleRate, port: capture.port, track: media.getTracks()[0], close };
}

/**
 * `prepare()` runs before the microphone opens. `start(sound)` may return a stream, which then gets each chunk as it
 * comes. `done(sound)` runs when the button is pressed again, or after `seconds`. `ended(error)` runs last, come what may.
 */
export function recorder(button, status, { seconds, prepare, start, done, ended }) {
  const label = button.dataset.text;

  function enter(state) {
    button.dataset.state = state;
    button.style.removeProperty("--level");
    setText(button, state === "recording" ? "stop" : label);
  }

  async function record(stopped) {
    await prepare?.();
    const microphone = await openMicrophone();
    const sound = new Sound(microphone.rate);
    let stream = null;
    try {
      stream = await start?.(sound);
      microphone.track.onended = stop;
      microphone.port.onmessage = ({ data }) => {
        sound.chunks.push(data);
        stream?.send(data);
        button.style.setProperty("--level", Math.sqrt(Math.max(0, ...data) / 32768));
        if (sound.seconds >= seconds) stop();
      };
      enter("recording");
      status.show("listening");
      await Promise.race(stream ? [stopped, stream.closed] : [stopped]);
    } finally {
      microphone.port.onmessage = null;
      enter("busy");
      await microphone.close();
    }
    status.show("working");
    await stream?.finish();
    await done(sound);
  }

  button.onclick = status.guard(async () => {
    if (button.dataset.state === "busy") return;
    stop();
    if (button.dataset.state === "recording") return;
    enter("busy");
    const error = await record(new Promise((resolve) => (stop = resolve))).catch((error) => error);
    await ended?.(error);
    enter("idle");
    if (error) throw error;
  });
  enter("idle");
}
