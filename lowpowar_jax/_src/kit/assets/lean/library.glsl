const int BLOCKS = SAMPLES / BLOCK;  // A side.
const float CUT_SHARE = 0.5;  // In a cut, more blocks of samples than this change their colour.
const float CUT_OVER_MOTION = 4.0;  // A cut also changes this many times more than recent frames.
const float MOTION_SECONDS = 0.1;  // The time constant with which motion is forgotten.
const float LIMIT = 0.999;  // Of the budget. The rest covers float32 sums and the GPU's curves.
const float LEAST_AUDITS = 1.0;  // Before a picture is verified.
const float DARKEST = 1e-6;  // Of the full brightness.

// Returns a pixel of the picture as linear light. Nothing else reads the picture, so a compositor
// that has layers and no finished texture can compose them here.
vec3 source(ivec2 pixel, int eye) {
  vec4 texel = eye == 0 ? texelFetch(frame, pixel, 0) : texelFetch(right_frame, pixel, 0);
  vec3 value = clamp(texel.rgb, 0.0, 1.0);
  return frame_is_encoded > 0.0 ? to_linear(value) : value;
}

vec2 position_of(ivec2 pixel) { return (vec2(pixel) + 0.5) / vec2(SIZE); }

// One sample lies in each cell of a lattice, at an offset that follows no pixel pattern.
ivec2 sample_pixel(ivec2 index) {
  vec2 offset = fract(0.618034 * vec2(index.yx) + 0.414214 * vec2(index) + 0.5);
  return min(ivec2((vec2(index) + offset) * vec2(SIZE) / float(SAMPLES)), SIZE - 1);
}

// Visits each sample of this fragment's block. Each group of sums has its own rows of the target.
#define EACH_SAMPLE(s) \
  for (ivec2 first = HERE % BLOCKS * BLOCK, s = first; s.y < first.y + BLOCK; s.y++) \
    for (s.x = first.x; s.x < first.x + BLOCK; s.x++)

// Returns the means over all samples of one group of sums.
vec4 means_of(usampler2D sums, int group) {
  vec4 sum = vec4(0.0);
  for (int i = 0; i < BLOCKS * BLOCKS; i++) {
    sum += sums_at(sums, i % BLOCKS, group * BLOCKS + i / BLOCKS);
  }
  return sum / float(SAMPLES * SAMPLES);
}

// Returns the standard error of a mean, from the mean squared step between neighbouring samples.
// Unlike the variance, this leaves out the large areas, which evenly spread samples get right.
float standard_error(float squared_step) {
  return sqrt(max(squared_step, 0.0) / 2.0) / float(SAMPLES);
}

// Returns a pixel's gain as a multiple of uniform dimming's. One read gives two predictions.
float relative_gain(Mapping mapping, vec3 light, vec2 position) {
  vec3 place = grid_place(position * vec2(SIZE), light) / vec3(CELLS, LEVELS, CELLS);
  vec4 both = textureLod(grids, place, 0.0);
  float gain = with_color_lift(mix(both.xy, both.zw, mapping.blend), light, mapping.restore_color);
  return mix(1.0, gain, mapping.strength);
}

vec3 with_color(Mapping mapping, vec3 light, float gain) {
  return gain * restored(light, gain, mapping.restore_color, mapping.background, mapping.dimming,
                         mapping.blueness);
}

// Sets what colour restoration needs, in units of the frame's white.
void set_restoration(inout State now) {
  float white = max(brightness, DARKEST);
  now.mapping.background = now.background_nits / (PEAK_NITS * white);
  now.mapping.dimming = now.share / white;
}

bool limits_differ(State a, State b) { return a.power != b.power || a.cap_mw != b.cap_mw; }

// Tells the host whether to run the passes again, to audit, or to do nothing.
State with_status(State now, State last) {
  bool is_same = now.mapping == last.mapping && now.white == last.white && changed == 0.0;
  bool is_verified = last.status == VERIFIED || (audited > 0.0 && now.audits >= LEAST_AUDITS);
  now.status = !is_same ? ADJUSTING : is_verified ? VERIFIED : RESTING;
  return now;
}
