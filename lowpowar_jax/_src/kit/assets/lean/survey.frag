// Sums a block of samples: their light in the upper half of the target, their changes in the lower.

// Power, its squared steps from one sample to the next, luminance, and the peak.
vec4 light_sums() {
  vec4 sum = vec4(0.0);
  float previous = milliwatts(decode(codes_at(samples, HERE * BLOCK)));
  EACH_SAMPLE(s) {
    vec3 light = decode(codes_at(samples, s));
    float mw = milliwatts(light);
    sum.xyz += vec3(mw, (mw - previous) * (mw - previous), dot(LUMINANCE, light));
    sum.w = max(sum.w, peak(light));
    previous = mw;
  }
  return sum;
}

// Counts of the samples that are lit, that were or are lit, that changed, and that were replaced.
// Motion hardly moves a block's mean colour, and another picture does.
vec4 change_sums() {
  vec3 counts = vec3(0.0), shift = vec3(0.0);
  EACH_SAMPLE(s) {
    vec3 after = codes_at(samples, s), before = codes_at(last_samples, s);
    float change = min(peak(abs(after - before)) / STRONG, 1.0);
    counts += vec3(peak(after) > 0.0, peak(after + before) > 0.0, change);
    shift += after - before;
  }
  float count = float(BLOCK * BLOCK);
  return vec4(counts, peak(abs(shift)) > STRONG * count ? count : 0.0);
}

void main() { result = floatBitsToUint(HERE.y < BLOCKS ? light_sums() : change_sums()); }
