const float ROUNDING = 0.6;  // Codes. Direct3D lets a conversion to sRGB err by this much.
const float MOST_AUDITS = 3.0;  // Of one picture. Then the gain may only fall, so that it settles.
const float BRIGHTNESS_HEADROOM = 2.0;  // Over uniform dimming's white: more than any gain needs.
const float SUDDEN_FALL = 0.9;  // Of the share, in a frame: more than the samples' noise.
const float UNMEASURED_MARGIN = 0.9;  // For rounding, where no trial fits and the last is scaled.

float milliwatts(vec3 light) { return dot(MILLIWATTS, light); }

// Returns the frame's linear light, for a gain relative to uniform dimming's.
vec3 mapped(Mapping mapping, vec3 light, float gain, vec2 position) {
  return with_color(mapping, light, limited(mapping.scale * gain, light));
}

// Returns the power of a mapped pixel once it is stored. Near ties round up, as a GPU's may.
float stored_mw(vec3 light) {
  if (linear_steps > 0.0) light = floor(light * linear_steps + ROUNDING) / linear_steps;
  return milliwatts(decode(floor(encode(light) + ROUNDING)));
}

bool wants_prediction(State now) { return now.share < 1.0; }

// The gain of the last frame carries over. Under a cap the share jitters with the samples, so the
// gain follows it only if the limits change, or the picture is much brighter or mostly replaced.
void expose(inout State now, State last) {
  bool follows = limits_differ(now, last) || now.share < SUDDEN_FALL * last.share ||
                 now.motion > CUT_SHARE;
  if (now.cuts != last.cuts || last.gain == 0.0) now.gain = now.share;
  else if (follows) now.gain *= now.share / last.share;
  now.white = BRIGHTNESS_HEADROOM;
  now.mapping.scale = now.gain / max(brightness, DARKEST);
  now.mapping.blueness = now.blueness_so_far;
  set_restoration(now);
}

float trial_unit(State now) { return one_code(min(now.mapping.scale, 1.0)); }

void control(inout State now) {
  bool is_plain = now.mapping.strength == 0.0 && now.mapping.restore_color == 0.0;
  if (now.share >= 1.0 && brightness >= 1.0 && is_plain) {
    // No code can rise, so there is nothing to measure, and at last the picture is left as it is.
    now.mapping.scale = now.gain = min(now.gain * trial_factor(now, 0), 1.0);
    now.sampled_ratio = now.gain;
    now.dynamic_mw = now.gain * now.original_mw;
    return;
  }
  bool may_rise = now.audits < MOST_AUDITS && now.gain < MOST_FACTOR * now.share;
  float factor = fit(now, measured(now), may_rise);
  now.gain *= factor;
  now.mapping.scale = now.gain / max(brightness, DARKEST);
}
