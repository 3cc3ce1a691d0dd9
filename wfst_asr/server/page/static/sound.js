// Audio that the browser holds: to play, and to send as a file.

let speakers = null;
let playing = null;

export const bytesOf = (base64) => Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0));

export class Sound {
  /** `chunks` are Int16Arrays, end to end. */
  constructor(rate, chunks = []) {
    this.rate = rate;
    this.chunks = chunks;
  }

  static fromBase64(rate, text) {
    return new Sound(rate, [new Int16Array(bytesOf(text).buffer)]);
  }

  get seconds() {
    return this.chunks.reduce((sum, chunk) => sum + chunk.length, 0) / this.rate;
  }

  between(start, end) {
    let [from, to] = [Math.round(start * this.rate), Math.round(end * this.rate)];
    const chunks = [];
    for (const chunk of this.chunks) {
      if (from < chunk.length && to > 0) chunks.push(chunk.subarray(Math.max(from, 0), to));
      from -= chunk.length;
      to -= chunk.length;
    }
    return new Sound(this.rate, chunks);
  }

  #buffer() {
    const samples = Float32Array.from(this.chunks.flatMap((chunk) => [...chunk]), (sample) => sample / 32768);
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: this.rate });
    buffer.copyToChannel(samples, 0);
    return buffer;
  }

  /** By the browser's decoder, which filters, where playing at another rate would only interpolate. */
  async resampled(rate) {
    if (!this.seconds) return new Sound(rate);
    const decoded = await new OfflineAudioContext(1, 1, rate).decodeAudioData(await this.wav().arrayBuffer());
    const whole = (sample) => 32767 * Math.max(-1, Math.min(1, sample));
    return new Sound(rate, [Int16Array.from(decoded.getChannelData(0), whole)]);
  }

  /** `node` is marked for as long as it sounds. */
  play(node) {
    if (!this.seconds) return;
    speakers ??= new AudioContext();
    playing?.stop();
    playing = new AudioBufferSourceNode(speakers, { buffer: this.#buffer() });
    playing.onended = () => node.classList.remove("playing");
    playing.connect(speakers.destination);
    playing.start();
    node.classList.add("playing");
  }

  wav() {
    const bytes = 2 * Math.round(this.seconds * this.rate);
    const words = (...values) => Uint32Array.from(values);
    const halves = (...values) => Uint16Array.from(values);
    const format = [words(16), halves(1, 1), words(this.rate, 2 * this.rate), halves(2, 16)];
    return new Blob(["RIFF", words(36 + bytes), "WAVEfmt ", ...format, "data", words(bytes), ...this.chunks]);
  }
}
