// Sums the power of a block of samples once mapped and rounded, at four factors to each group.

void main() {
  State now = state_in(planned);
  int group = HERE.y / BLOCKS;
  vec4 scales = vec4(now.mapping.scale), sum = vec4(0.0);
  for (int i = 0; i < 4 && group < TRIAL_GROUPS; i++) scales[i] *= trial_factor(now, 4 * group + i);
  vec2 previous = vec2(-1.0);
  EACH_SAMPLE(s) {
    vec3 light = decode(codes_at(samples, s));
    vec2 position = position_of(sample_pixel(s));
    Mapping trial = now.mapping;
    float gain = relative_gain(trial, light, position);
    if (group < TRIAL_GROUPS) {
      for (int i = 0; i < 4; i++) {
        trial.scale = scales[i];
        sum[i] += stored_mw(mapped(trial, light, gain, position));
      }
    } else {
      // The last group has the products of the steps between samples, for the standard error.
      vec2 mw = vec2(stored_mw(mapped(trial, light, gain, position)), milliwatts(light));
      vec2 steps = previous.y < 0.0 ? vec2(0.0) : mw - previous;
      sum.xyz += steps.xxy * steps.xyy;
      previous = mw;
    }
  }
  result = floatBitsToUint(sum);
}
