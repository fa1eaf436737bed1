#define HERE ivec2(gl_FragCoord.xy)

vec3 codes_at(sampler2D image, ivec2 pixel) {
  return round(255.0 * texelFetch(image, pixel, 0).rgb);
}

// From sRGB code values, 0 to 255, to linear light.
vec3 decode(vec3 codes) {
  vec3 v = max(codes, 0.0) / 255.0;
  return mix(v / 12.92, pow((v + 0.055) / 1.055, vec3(2.4)), greaterThan(v, vec3(0.04045)));
}

vec3 encode(vec3 light) {
  vec3 curved = 1.055 * pow(max(light, 0.0031308), vec3(1.0 / 2.4)) - 0.055;
  return 255.0 * mix(12.92 * light, curved, greaterThan(light, vec3(0.0031308)));
}

float peak(vec3 v) { return max(max(v.r, v.g), v.b); }

// Lets no channel pass 1, so that hue never changes.
float limited(float gain, vec3 light) { return min(gain, 1.0 / max(peak(light), 1e-6)); }

// A relative change of this much light that moves its code value by less than one.
float one_code(float light) { return 1.0 / mix(CODES_AT_BLACK, CODES_AT_WHITE, sqrt(light)); }

float get(usampler2D record, int field) {
  return uintBitsToFloat(texelFetch(record, ivec2(field, 0), 0).r);
}

void put(int field, float value) {
  if (field == HERE.x) result = uvec4(floatBitsToUint(value));
}

vec4 sums_at(usampler2D sums, int x, int y) {
  return uintBitsToFloat(texelFetch(sums, ivec2(x, y), 0));
}

vec4 total(usampler2D rows) {
  vec4 sum = vec4(0.0);
  for (int x = 0; x < textureSize(rows, 0).x; x++) sum += sums_at(rows, x, 0);
  return sum;
}

// Visits each pixel of this fragment's block.
#define EACH_PIXEL(p) \
  for (ivec2 p = HERE * BLOCK; p.y < min((HERE.y + 1) * BLOCK, SIZE.y); p.y++) \
    for (p.x = HERE.x * BLOCK; p.x < min((HERE.x + 1) * BLOCK, SIZE.x); p.x++)

// Golden-ratio steps follow no pixel pattern.
ivec2 sample_pixel(int column, int row) {
  return ivec2(fract((vec2(column, row) + 0.5) * 0.618034) * vec2(SIZE));
}

// A grid's levels lie side by side. The sampler interpolates within two, and `mix` between them.
float slice(sampler2D levels, ivec2 pixel, vec3 light) {
  vec2 cell = clamp((vec2(pixel) + 0.5) * CELLS_PER_PIXEL, 0.5, CELLS - 0.5);
  float level = sqrt(dot(LUMINANCE, light)) * (LEVELS - 1.0);
  float lower = min(floor(level), LEVELS - 2.0);
  vec2 at = vec2(cell.x + lower * CELLS, cell.y) / vec2(LEVELS * CELLS, CELLS);
  vec2 above = at + vec2(1.0 / LEVELS, 0.0);
  return mix(textureLod(levels, at, 0.0).r, textureLod(levels, above, 0.0).r, level - lower);
}

// The advice, scaled to use the frame's share of power: `x * advice + y`.
vec2 scaled() {
  float share = get(plan, SHARE);
  vec4 mw = total(weigh_rows);
  if (share >= 1.0) return vec2(0.0, 1.0);
  return vec2(mw.y > 0.0 ? clamp(share * mw.x / mw.y, 0.25, 4.0) : 1.0, 0.0);
}

// How far over its budget the scaled advice would put the remembered frame.
float excess() {
  vec4 mw = total(hedge_rows);
  return mw.x > 0.0 ? mw.y / (mw.x * get(plan, POWER) + TINY) - 1.0 : 0.0;
}

// Where the grid is heading. It leans to uniform dimming, which suits every frame, so that a
// pop-up can close without the rest of the screen darkening at once.
vec2 target() {
  float over = get(plan, CHANGE) == STEADY ? max(excess() - RECOVERABLE, 0.0) : 0.0;
  float trust = min(MOST_UNUSED / (over + TINY), 1.0);
  return mix(vec2(0.0, get(plan, SHARE)), scaled(), trust) / (1.0 + trust * over);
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

// Moves a colour away from grey, keeping its hue, to suit a later multiplication by `gain`.
vec3 restored(vec3 light, float gain) {
  float amount = get(plan, RESTORE_COLOR), share = get(plan, SHARE);
  if (amount == 0.0) return light;
  float haze = get(plan, BACKGROUND_NITS) / PEAK_NITS, luminance = dot(LUMINANCE, light) + 1e-9;
  gain += 1e-9;
  // What a colour's power exceeds its luminance by. Blues have most.
  float dear = max(dot(MILLIWATTS, light) / dot(MILLIWATTS, vec3(1.0)) - luminance, 0.0);
  float level = luminance + 0.5 * dear, seen = gain * level + haze;
  float lightness = clamp(level * (share + haze) / seen, 1e-9, 1.0);
  float wanted = amount * max(seen / (gain * level) * pow(lightness, 1.0 / 3.0) - 1.0, 0.0);
  // Where the background hides it, a blue pays for its power with its own luminance.
  float paying = mix(1.0 / (1.0 + pow(luminance / DARK, 4.0)), 1.0, get(plan, BLUENESS));
  float hidden = haze / (gain * luminance + haze), payment = dear * paying * hidden * hidden;
  float grey = luminance + payment, low = -peak(-light), high = peak(light);
  // One over the stretch that would reach black, the peak, and the floor on luminance.
  float room = max(1.0 - gain * high, 0.0), eased = room * room / (room + PEAK_EASE);
  float tightness = peak(vec3(grey - low, gain * (high - low), payment) / (1e-9 + max(
      vec3(low, eased, MOST_PAID * luminance * (1.0 - FLOOR * share / gain)), 0.0)));
  float reach = min(wanted * tightness, 1e8), strain = reach * reach;
  float stretch = wanted * inversesqrt(1.0 + strain * (strain / (strain + KNEE)));
  return max(light + stretch * (light - grey), 0.0);
}

// Returns a pixel's output codes at one factor on the gains. Below 1, the factor takes up to one
// code from still pixels, and the rest from changed ones.
vec3 shade(ivec2 pixel, vec3 light, float factor, float rounding) {
  vec2 own = texelFetch(gains, pixel, 0).rg;
  bool still = get(search, LEASHED) > 0.0 && own.y < UNLEASHED;
  float gain = limited(own.x * (still ? 1.0 : factor), light);
  light = gain * restored(light, gain);
  if (!still) return floor(encode(light) + rounding);
  // The strongest channel moves most, so scaling to hold that one keeps the hue.
  vec3 shown = codes_at(last_mapped, pixel);
  vec3 bounds = decode(peak(shown) + vec3(-own.y - 0.45, own.y + 0.45, -1.45));
  float wanted = clamp(peak(light), bounds.x, bounds.y);
  float yielded = clamp((1.0 - factor) / one_code(get(plan, SHARE)), 0.0, 1.0);
  light *= mix(wanted, min(wanted, bounds.z), yielded) / (peak(light) + TINY);
  return clamp(floor(encode(light) + rounding), shown - own.y, shown + own.y);
}
