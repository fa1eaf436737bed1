const float TINY = 1e-15;
const float STRONG = 16.0;  // Codes. A larger change is other content, and no shift of the same.
const float CODES_PER_LOG_WHITE = 255.0 * 1.055 / 2.4;  // The slope of sRGB at white.
const float ROOT_OFFSET = 0.068;  // With this added, sqrt(light) is above light^(1 / 2.4).
const float UNDER_ONE_CODE = 0.97;

#define HERE ivec2(gl_FragCoord.xy)

// From sRGB values, 0 to 1, to linear light.
vec3 to_linear(vec3 v) {
  return mix(v / 12.92, pow((v + 0.055) / 1.055, vec3(2.4)), greaterThan(v, vec3(0.04045)));
}

vec3 to_srgb(vec3 light) {
  vec3 curved = 1.055 * pow(max(light, 0.0031308), vec3(1.0 / 2.4)) - 0.055;
  return mix(12.92 * light, curved, greaterThan(light, vec3(0.0031308)));
}

// From sRGB codes, 0 to 255, to linear light.
vec3 decode(vec3 codes) { return to_linear(max(codes, 0.0) / 255.0); }

vec3 encode(vec3 light) { return 255.0 * to_srgb(light); }

vec3 codes_at(sampler2D image, ivec2 pixel) {
  return round(255.0 * texelFetch(image, pixel, 0).rgb);
}

// Integer textures hold the bits of floats, since every GPU can draw to those.
vec4 sums_at(usampler2D sums, int x, int y) {
  return uintBitsToFloat(texelFetch(sums, ivec2(x, y), 0));
}

// Visits each pixel of this fragment's block.
#define EACH_PIXEL(p) \
  for (ivec2 p = HERE * BLOCK; p.y < min((HERE.y + 1) * BLOCK, SIZE.y); p.y++) \
    for (p.x = HERE.x * BLOCK; p.x < min((HERE.x + 1) * BLOCK, SIZE.x); p.x++)

float peak(vec3 v) { return max(max(v.r, v.g), v.b); }

float ramp(float value, vec2 ends) { return clamp((value - ends.x) / (ends.y - ends.x), 0.0, 1.0); }

// Brings a uniform into range. NaN counts as 0.
float within(float value, float most) { return value > 0.0 ? min(value, most) : 0.0; }

// Lets no channel pass 1, so that hue never changes.
float limited(float gain, vec3 light) { return min(gain, 1.0 / max(peak(light), 1e-6)); }

// A relative change of this much light that moves its code by less than one.
float one_code(float light) {
  return UNDER_ONE_CODE / (CODES_PER_LOG_WHITE * (sqrt(light) + ROOT_OFFSET));
}

// Returns the column, level and row in the gain grid, in cells, of a place given in pixels.
vec3 grid_place(vec2 place, vec3 light) {
  vec2 cell = clamp(place * CELLS_PER_PIXEL, 0.5, CELLS - 0.5);
  return vec3(cell.x, sqrt(dot(LUMINANCE, light)) * (LEVELS - 1.0) + 0.5, cell.y);
}

// Returns a pixel's gain, given that of a grey and what a coloured pixel adds to it.
float with_color_lift(vec2 gain_and_lift, vec3 light, float amount) {
  if (amount == 0.0) return gain_and_lift.x;
  vec3 ends = to_srgb(vec3(peak(light), -peak(-light), 0.0));
  vec2 colored = vec2(LEAST_COLOR, 2.0 * LEAST_COLOR + COLOR_RAMP_SLOPE * ends.x);
  return gain_and_lift.x + amount * ramp(ends.x - PALENESS * ends.y, colored) * gain_and_lift.y;
}

// From 0 to 1: how much of a frame's power goes to blue, given its mean luminance and its power.
float blueness_of(float luminance, float mw) {
  return ramp(1.0 - luminance * dot(MILLIWATTS, vec3(1.0)) / (mw + 1e-9), BLUE_IMAGE);
}

// Moves a colour away from grey, keeping its hue, to suit a later multiplication by `gain`.
// `background` is a share of the frame's white, and `dimming` is the gain of uniform dimming.
vec3 restored(vec3 light, float gain, float amount, float background, float dimming,
              float blueness) {
  if (amount == 0.0) return light;
  float luminance = dot(LUMINANCE, light) + 1e-9;
  gain += 1e-9;
  // What a colour's power exceeds its luminance by. Blues have most.
  float excess_power = max(dot(POWER_SHARES, light) - luminance, 0.0);
  float intensity = luminance + 0.5 * excess_power, seen = gain * intensity + background;
  float lightness = clamp(intensity * (dimming + background) / seen, 1e-9, 1.0);
  float wanted = amount * max(seen / (gain * intensity) * pow(lightness, 1.0 / 3.0) - 1.0, 0.0);
  // Where the background hides the change, a blue is made darker as well.
  float darkens = mix(1.0 / (1.0 + pow(luminance / SHADOW_LUMINANCE, 4.0)), 1.0, blueness);
  float hidden = background / (gain * luminance + background);
  float darkening = excess_power * darkens * hidden * hidden;
  float grey = luminance + darkening, low = -peak(-light), high = peak(light);
  // One over the stretch that would reach black, the peak, and the floor on luminance.
  float headroom = max(1.0 - gain * high, 0.0);
  vec3 room = vec3(low, headroom * headroom / (headroom + PEAK_EASE),
                   MOST_DARKENING * luminance * (1.0 - DARKENING_FLOOR * dimming / gain));
  float to_limit = peak(vec3(grey - low, gain * (high - low), darkening) / (1e-9 + max(room, 0.0)));
  float reach = min(wanted * to_limit, 1e8), squared = reach * reach;
  float stretch = wanted * inversesqrt(1.0 + squared * (squared / (squared + KNEE)));
  return max(light + stretch * (light - grey), 0.0);
}
