// A host for the lean mode in WebGL 2, driven by kit.json alone. lean_host.py is its twin.
// `update` never waits, for the GPU or for the predictor.

import { AutoPower } from "./auto_power.js";
import { Device, linkAll, mapValues, rgbOf, text, withDefaults } from "./host.js";

const LEAST_SHARE = 1e-3;  // The predictor is asked for no less, so that float16 can hold its gains.

const within = (value, most) => value > 0 ? Math.min(value, most) : 0;  // NaN counts as 0.

/**
 * Maps the frames of one stream, which are sRGB codes in the RGBA8 texture `frame` of `device`.
 * After `update`, `brightness` is what to set the panel to, `report` has the fields of the newest
 * `state` that was read back, and `isIdle` says that nothing will happen until an input changes.
 */
export class LeanKit {
  /**
   * `models` has an async function for each of the kit's models, which takes and gives
   * Float32Arrays by name. With none, the kit dims uniformly. `source` gives a file's text.
   */
  static async load(gl, manifest, models, source = text) {
    if (![1, 2].includes(manifest.version) || !manifest.lean) {
      throw new Error("kit.json is of another version, with no lean mode");
    }
    if (!gl) throw new Error("This browser has no WebGL 2.");
    const { passes, copies, audit, textures } = manifest.lean;
    const programs = await linkAll(gl, manifest, [...passes, ...copies, ...Object.values(audit)], source);
    const specs = mapValues(textures, spec => spec.format === "yours" ? { ...spec, format: "RGBA8" } : spec);
    const table = JSON.parse(await source(manifest.auto_power));
    return new LeanKit(new Device(gl, specs, programs), manifest, models, table);
  }

  constructor(device, manifest, models, table) {
    Object.assign(this, { device, manifest, models, table, lean: manifest.lean, readings: [] });
    this.reset();
  }

  /** Starts afresh. */
  reset() {
    this.readings.splice(0).forEach(reading => this.#release(reading));
    this.device.clear();
    this.answers = {};  // By texture: for each texel, the last answer and then the newest.
    for (const [name, { width, height, depth, format }] of Object.entries(this.lean.textures)) {
      if (!depth) continue;
      const channels = format.startsWith("RGBA") ? 2 : 1;
      this.answers[name] = { channels, both: new Float32Array(2 * channels * width * height * depth) };
      this.#upload(name);
    }
    Object.assign(this, {
      auto: new AutoPower(this.table), brightness: 1, isIdle: false, report: null, values: {},
      prediction: null, asked: null, isPredicting: false, answeredCuts: 0, blend: 1,
      credit: this.lean.schedule.most_credit, stillSeconds: 0,
      runs: 0, reportedRun: 0, disturbedRun: 0, strips: 0,
    });
  }

  /**
   * Call this once a frame, before the last pass. It returns whether that pass must run.
   * `changed` says whether the picture differs from the last one. `power` may be "auto".
   */
  update(changed, { seconds = 1 / 60, eyes = 1, referenceRatio, ...uniforms } = {}) {
    const { schedule, statuses } = this.lean;
    seconds = within(seconds, 3600);
    const conditions = this.#conditions(withDefaults(this.manifest, uniforms), seconds, referenceRatio);
    const frameSeconds = Math.min(Math.max(seconds, 0.001), 0.1);
    this.#collect();
    this.blend = Math.min(this.blend + frameSeconds / schedule.fade_seconds, 1);
    this.stillSeconds = changed ? 0 : this.stillSeconds + seconds;
    this.credit = Math.min(this.credit + seconds * schedule.credit_per_second, schedule.most_credit);
    this.brightness = this.#brightness(conditions);
    const values = {
      ...conditions, eyes, brightness: this.brightness, blend: this.blend,
      answered_cuts: this.answeredCuts, frame_is_encoded: 1, linear_steps: 0,
    };

    const isDisturbed = changed || Object.keys(values).some(name => values[name] !== this.values[name]);
    this.values = values;
    if (isDisturbed) this.disturbedRun = this.runs + 1;
    const status = this.reportedRun >= this.disturbedRun ? statuses[this.report.status] : "adjusting";

    const isStill = this.stillSeconds >= schedule.still_seconds;
    const isDue = !this.isPredicting && this.#isPredictionStale();
    // A picture that only moves waits for full credit, and so leaves some for the next cut.
    const isUrgent = isStill || this.report?.cuts !== this.answeredCuts;
    const predicting = isDue && this.credit >= (isUrgent ? 1 : schedule.most_credit);
    if (predicting) {
      this.isPredicting = true;
      this.credit -= isUrgent ? 1 : schedule.moving_cost;
    }

    const isAuditing = schedule.audits_while_moving
      ? status !== "verified"
      : status === "resting" && isStill && !this.isPredicting && !isDue;
    const audited = isAuditing && this.#audit(values);
    if (!isAuditing) this.strips = 0;

    this.isIdle = status === "verified" && !this.isPredicting && !isDue;
    const mustRun = status === "adjusting" || audited || predicting;
    if (mustRun) this.#run({ ...values, changed, audited, predicting, seconds: frameSeconds });
    return mustRun;
  }

  /** Returns how many runs of the passes the GPU has yet to finish. */
  runsInFlight() { return this.readings.filter(({ fence }) => !this.#hasPassed(fence)).length; }

  #hasPassed(fence) {
    const { gl } = this.device;
    return gl.clientWaitSync(fence, 0, 0) !== gl.TIMEOUT_EXPIRED;
  }

  #conditions(values, seconds, referenceRatio) {
    if (values.power === "auto") {
      values.power = this.auto.update(values.background_nits, seconds, referenceRatio);
      values.background_nits = this.auto.backgroundNits;
    }
    return mapValues(values, value => within(value, 1e30));
  }

  /** The limits act at once, and only what is known of the picture comes late. */
  #brightness({ power, power_mw }) {
    if (!this.lean.brightness_control) return 1;
    const { white = 1, original_mw = this.manifest.white_mw } = this.report ?? {};
    const cap = Math.max(power_mw - this.manifest.display.static_mw, 0);
    return Math.min(white * Math.min(power, 1, cap / Math.max(original_mw, 1e-30)), 1);
  }

  #isPredictionStale() {
    const { report, asked, lean: { schedule } } = this;
    if (!report || !this.models) return false;
    const differs = name =>
      Math.max(report[name], asked[name]) > schedule.conditions_ratio * Math.min(report[name], asked[name]);
    return report.staleness >= schedule.least_staleness || ["share", "background_nits"].some(differs);
  }

  /** Measures the next strip of the picture, and returns whether it was the last. */
  #audit(values) {
    const { audit, schedule: { audit_strips: count }, textures } = this.lean;
    const edge = strip => Math.floor(textures[audit.strip.target].height * strip / count);
    this.device.draw(audit.strip, values, [edge(this.strips), edge(this.strips + 1)]);
    this.strips = (this.strips + 1) % count;
    if (this.strips) return false;
    this.device.draw(audit.gather, values);
    this.disturbedRun = this.runs + 1;
    return true;
  }

  #run(values) {
    const copies = values.predicting ? this.lean.copies : [];
    this.device.swap(this.lean.swaps);
    for (const pass of [...this.lean.passes, ...copies]) this.device.draw(pass, values);
    this.runs++;
    this.#startReading(["state", ...copies.map(pass => pass.target)]);
  }

  #startReading(names) {
    const { gl } = this.device, buffers = {};
    for (const name of names) {
      const array = this.device.arrayFor(name), buffer = gl.createBuffer();
      gl.bindBuffer(gl.PIXEL_PACK_BUFFER, buffer);
      gl.bufferData(gl.PIXEL_PACK_BUFFER, array.byteLength, gl.STREAM_READ);
      this.device.readPixels(name, 0);
      buffers[name] = { array, buffer };
    }
    gl.bindBuffer(gl.PIXEL_PACK_BUFFER, null);
    this.readings.push({ fence: gl.fenceSync(gl.SYNC_GPU_COMMANDS_COMPLETE, 0), buffers, run: this.runs });
    gl.flush();
  }

  /** Takes in whatever the GPU and the models have finished. */
  #collect() {
    const { readings, device: { gl } } = this;
    while (readings.length && this.#hasPassed(readings[0].fence)) {
      const reading = readings.shift();
      const textures = mapValues(reading.buffers, ({ array, buffer }) => {
        gl.bindBuffer(gl.PIXEL_PACK_BUFFER, buffer);
        gl.getBufferSubData(gl.PIXEL_PACK_BUFFER, 0, array);
        return array;
      });
      gl.bindBuffer(gl.PIXEL_PACK_BUFFER, null);
      this.#release(reading);
      const { fields } = this.lean.textures.state, numbers = new Float32Array(textures.state.buffer);
      this.report = Object.fromEntries(fields.map(({ name }, i) => [name, numbers[i]]));
      this.reportedRun = reading.run;
      if (Object.keys(textures).length > 1) {
        const prediction = this.prediction = {};
        this.asked = this.report;
        this.#predict(this.report, textures).then(
          answer => { prediction.answer = answer; }, error => { prediction.error = error; });
      }
    }
    if (this.prediction?.error) throw this.prediction.error;
    if (this.prediction?.answer) this.#take(this.prediction.answer);
  }

  #release({ fence, buffers }) {
    this.device.gl.deleteSync(fence);
    for (const { buffer } of Object.values(buffers)) this.device.gl.deleteBuffer(buffer);
  }

  /** Runs the models. An input with no origin is an earlier output. */
  async #predict(report, textures) {
    const state = { ...report, share: Math.max(report.share, LEAST_SHARE) }, outputs = {}, answer = [];
    for (const [name, model] of Object.entries(this.lean.models)) {
      const inputs = mapValues(model.inputs, ({ texture, field }, input) =>
        texture ? rgbOf(textures[texture]) : field ? Float32Array.of(state[field]) : outputs[input].slice());
      Object.assign(outputs, await this.models[name](inputs));
      for (const [output, spec] of Object.entries(model.outputs)) {
        answer.push({ ...spec, values: outputs[output].map(x => x / (state[spec.divided_by] ?? 1)) });
      }
    }
    return answer;
  }

  /** Starts to blend an answer in. After a cut, the shaders do that from uniform dimming. */
  #take(answer) {
    const isFirst = this.asked.cuts !== this.answeredCuts;
    for (const { texture, channel, values } of answer) {
      const { both, channels } = this.answers[texture];
      values.forEach((value, texel) => {
        const last = 2 * channels * texel + channel, newest = last + channels;
        both[last] = isFirst ? value : both[last] + this.blend * (both[newest] - both[last]);
        both[newest] = value;
      });
    }
    for (const name of Object.keys(this.answers)) this.#upload(name);
    [this.blend, this.answeredCuts] = [Number(isFirst), this.asked.cuts];
    [this.prediction, this.isPredicting, this.disturbedRun] = [null, false, this.runs + 1];
  }

  #upload(name) {
    const { gl } = this.device, { both, channels } = this.answers[name];
    this.device.upload(name, channels === 2 ? gl.RGBA : gl.RG, gl.FLOAT, both);
  }
}
