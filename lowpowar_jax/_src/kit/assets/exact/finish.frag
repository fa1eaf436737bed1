// Writes the frame at the chosen factor, with colour restored, and applies the last scale.

void main() {
  float low = get(search, LOW);
  vec3 codes = shade(HERE, decode(codes_at(frame, HERE)), low > 0.0 ? low : get(search, HIGH), 0.5);
  // If no factor fitted: scaling light down is exactly linear, and rounding down adds nothing.
  if (low == 0.0) {
    float budget = SAFETY * get(plan, SHARE) * get(plan, ORIGINAL_MW);
    codes = floor(encode(decode(codes) * budget / max(get(search, HIGH_MW), TINY)));
  }
  result = vec4(codes / 255.0, 1.0);
}
