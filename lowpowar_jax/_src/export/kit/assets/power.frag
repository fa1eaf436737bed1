// Measures a block's power, counts its lit pixels, and sums its dearness.

void main() {
  vec4 sum = vec4(0.0);
  EACH_PIXEL(p) {
    vec3 codes = codes_at(frame, p), light = decode(codes);
    sum.xyz += vec3(dot(MILLIWATTS, light), peak(codes) > 0.0, dearness(light));
  }
  result = floatBitsToUint(sum);
}
