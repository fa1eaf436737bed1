// Measures a block's power at four factors, with colour restored and after rounding.

void main() {
  vec4 sum = vec4(0.0), factors = trials();
  bool full_power = get(plan, SHARE) >= 1.0;
  if (get(search, LOW) < get(search, HIGH)) EACH_PIXEL(p) {
    vec3 codes = codes_at(frame, p), light = decode(codes);
    for (int i = 0; i < 4; i++) {
      // Near ties round up, so finish.frag cannot come out brighter however it is compiled.
      vec3 shaded = shade(p, light, factors[i], 0.502);
      float mw = dot(MILLIWATTS, decode(shaded));
      // Full power leaves no margin for error, so only what is added is summed, and generously.
      if (full_power) mw = shaded == codes ? 0.0 : mw / SAFETY - dot(MILLIWATTS, light);
      sum[i] += mw;
    }
  }
  result = floatBitsToUint(sum);
}
