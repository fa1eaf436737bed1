const float STEADY = 1.0;
const float WIDESPREAD = 2.0;
const float CUT = 3.0;
const float SAFETY = 1.0 - 2e-4;  // Of the budget. The rest covers the error of float32 sums.
const float ENOUGH = 1.0 - 1e-3;  // Of the budget. The search ends once this much is used.
const float COLOR_MARGIN = 2e-3;  // Of the budget, left unused when colour is restored in full.
const float RECOVERABLE = 0.004;  // Of the budget: an excess that less than one code wins back.
const float MOST_UNUSED = 0.04;  // Of the budget, as headroom. Then the gains lean to uniform ones.
const float LIMIT_JUMP = 1.05;  // Two codes of white. A limit that changes more starts afresh.
const float LIGHT_JUMP = 2.0;  // The same for the light, on which the gains depend only weakly.
const float DIM_LIGHT = 0.03;  // Of the display's peak. Changes far below it hardly matter.
const float NOISE = 3.0;  // Codes. A lossy codec moves a still pixel by this much.
const float UNCLAMPED = 255.0;  // Codes that a changed pixel may move.
const int REACH = 4;  // Pixels, each way: wider than a stroke of text.
const float SMOOTHING = 0.25;  // Of the way, in a frame: settled in a third of a second at 30 Hz.
const float HEADROOM_FRAMES = 300.0;  // Ten seconds at 30 Hz. What stays longer is no pop-up.
const float DARKEST_CHANGE = 0.5;  // Of what uniform dimming would give the changed pixels.
const float MOST_FACTOR = 20.0;  // On the gains.

float get(usampler2D record, int field) {
  return uintBitsToFloat(texelFetch(record, ivec2(field, 0), 0).r);
}

void put(int field, float value) {
  if (field == HERE.x) result = uvec4(floatBitsToUint(value));
}

vec4 total(usampler2D rows) {
  vec4 sum = vec4(0.0);
  for (int x = 0; x < textureSize(rows, 0).x; x++) sum += sums_at(rows, x, 0);
  return sum;
}

// Golden-ratio steps follow no pixel pattern.
ivec2 sample_pixel(int column, int row) {
  return ivec2(fract((vec2(column, row) + 0.5) * 0.618034) * vec2(SIZE));
}

// A grid's levels lie side by side. The sampler interpolates within two, and `mix` between them.
vec2 slice(sampler2D levels, ivec2 pixel, vec3 light) {
  vec3 place = grid_place(vec2(pixel) + 0.5, light);
  float level = place.y - 0.5, lower = min(floor(level), LEVELS - 2.0);
  vec2 at = vec2(place.x + lower * CELLS, place.z) / vec2(LEVELS * CELLS, CELLS);
  vec2 above = at + vec2(1.0 / LEVELS, 0.0);
  return mix(textureLod(levels, at, 0.0).rg, textureLod(levels, above, 0.0).rg, level - lower);
}

float grid_gain(sampler2D levels, ivec2 pixel, vec3 light) {
  return with_color_lift(slice(levels, pixel, light), light, get(plan, RESTORE_COLOR));
}

float predicted_gain(ivec2 pixel, vec3 light) {
  vec2 both = vec2(slice(predicted, pixel, light).r, slice(color_lift, pixel, light).r);
  return with_color_lift(both, light, get(plan, RESTORE_COLOR));
}

// The predicted gains, scaled to use the frame's share of power: `x * predicted + y`.
vec2 scaled() {
  float share = get(plan, SHARE);
  vec4 mw = total(weigh_rows);
  if (share >= 1.0) return vec2(0.0, 1.0);
  return vec2(mw.y > 0.0 ? clamp(share * mw.x / mw.y, 0.25, 4.0) : 1.0, 0.0);
}

// How far over its budget the scaled prediction would put the remembered frame.
float excess() {
  vec4 mw = total(headroom_rows);
  return mw.x > 0.0 ? mw.y / (mw.x * get(plan, POWER) + TINY) - 1.0 : 0.0;
}

// Where the grid is heading. It leans to uniform dimming, which suits every frame, so that a
// pop-up can close without the rest of the screen darkening at once.
vec2 target() {
  float over = get(plan, CHANGE) == STEADY ? max(excess() - RECOVERABLE, 0.0) : 0.0;
  float kept = min(MOST_UNUSED / (over + TINY), 1.0);
  return mix(vec2(0.0, get(plan, SHARE)), scaled(), kept) / (1.0 + kept * over);
}

void put_trials(vec4 factors) {
  for (int i = 0; i < 4; i++) put(TRIAL_0 + i, factors[i]);
}

vec4 trials() {
  return vec4(get(search, TRIAL_0), get(search, TRIAL_1), get(search, TRIAL_2),
              get(search, TRIAL_3));
}

// The first factors to try around an estimate.
vec4 around(float factor) { return factor * vec4(0.94, 0.98, 1.01, 1.05); }

// Returns a pixel's output codes at one factor on the gains. Below 1, the factor takes up to one
// code from still pixels, and the rest from changed ones.
vec3 shade(ivec2 pixel, vec3 light, float factor, float rounding) {
  vec2 own = texelFetch(gains, pixel, 0).rg;
  bool still = get(search, CLAMPED) > 0.0 && own.y < UNCLAMPED;
  float gain = limited(own.x * (still ? 1.0 : factor), light);
  light = gain * restored(light, gain, get(plan, RESTORE_COLOR),
                          get(plan, BACKGROUND_NITS) / PEAK_NITS, get(plan, SHARE),
                          get(plan, BLUENESS));
  if (!still) return floor(encode(light) + rounding);
  // The strongest channel moves most, so scaling to hold that one keeps the hue.
  vec3 shown = codes_at(last_mapped, pixel);
  vec3 bounds = decode(peak(shown) + vec3(-own.y - 0.45, own.y + 0.45, -1.45));
  float wanted = clamp(peak(light), bounds.x, bounds.y);
  float yielded = clamp((1.0 - factor) / one_code(get(plan, SHARE)), 0.0, 1.0);
  light *= mix(wanted, min(wanted, bounds.z), yielded) / (peak(light) + TINY);
  return clamp(floor(encode(light) + rounding), shown - own.y, shown + own.y);
}
