// Turns a light sensor's readings into a calm power. auto_power.py is its twin, and explains it.

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function interpolated(values, place) {
  const position = clamp(place, 0, values.length - 1);
  const below = Math.min(Math.floor(position), values.length - 2);
  return values[below] + (position - below) * (values[below + 1] - values[below]);
}

/** Follows one sensor. `table` is what auto_power.json holds. */
export class AutoPower {
  power = 1;
  backgroundNits = 0;
  #table;
  #hasReading = false;
  #light = 0;
  #mean = 0;
  #brighter = 0;
  #darker = 0;
  #isRising = false;
  #isFalling = false;

  constructor(table) { this.#table = table; }

  /** Takes a reading in cd/m², and returns the power. A missing one, such as NaN, holds it. */
  update(nits, seconds, referenceRatio) {
    if (!(nits >= 0 && nits < Infinity)) return this.power;
    const tuned = this.#table.follower;
    const least = this.#hasReading ? this.power * (1 - tuned.unnoticed_rate) ** seconds : 0;
    const reading = Math.log(Math.min(nits, tuned.brightest_nits) + tuned.dark_nits);
    if (this.#hasReading) this.#believe(reading, seconds);
    else [this.#light, this.#mean, this.#hasReading] = [reading, reading, true];
    this.backgroundNits = Math.max(Math.exp(this.#light) - tuned.dark_nits, 0);
    this.power = Math.max(this.powerFor(this.backgroundNits, referenceRatio), least);
    return this.power;
  }

  /** Returns the least power that keeps the picture's contrast over a steady background. */
  powerFor(nits, ratio = this.#table.reference_ratio) {
    const { log2_powers: rows, steps_per_octave: steps, peak_nits: peak } = this.#table;
    const most = 2 ** ((rows.length - 1) / steps);
    if (!(ratio >= 1 && ratio <= most)) {
      throw new Error(`referenceRatio must be from 1 to ${most}, not ${ratio}`);
    }
    const column = steps * Math.log2(peak / ratio / Math.max(nits, 1e-30));
    return 2 ** interpolated(rows.map(row => interpolated(row, column)), steps * Math.log2(ratio));
  }

  #believe(reading, seconds) {
    const tuned = this.#table.follower, light = this.#light;
    const approach = (value, goal, time) => value - Math.expm1(-seconds / time) * (goal - value);
    const hurry = value =>
      Math.max(value, approach(value, reading - tuned.dead_band, tuned.urgent_seconds));
    const accumulate = (evidence, difference, enough) =>
      clamp(evidence + (difference - tuned.dead_band) * seconds / enough, 0, 1);

    const difference = Math.max(reading - light, -tuned.deepest_shadow);
    this.#brighter = accumulate(this.#brighter, difference, tuned.evidence_to_rise);
    this.#darker = accumulate(this.#darker, -difference, tuned.evidence_to_fall);
    const lowest = this.#mean - tuned.deepest_shadow * seconds / tuned.mean_seconds;
    const mean = this.#mean = hurry(Math.max(approach(this.#mean, reading, tuned.mean_seconds), lowest));

    const keepsRising = this.#isRising && (mean > light + tuned.met || this.#brighter > 0);
    const keepsFalling = this.#isFalling && mean < light - tuned.met;
    this.#isRising = this.#brighter >= 1 || keepsRising;
    this.#isFalling = !this.#isRising && (this.#darker >= 1 || keepsFalling);
    const followed = approach(light, mean, tuned.follow_seconds);
    if (this.#isRising) this.#light = hurry(Math.max(light, followed));
    else if (this.#isFalling) this.#light = Math.min(light, followed);
  }
}
