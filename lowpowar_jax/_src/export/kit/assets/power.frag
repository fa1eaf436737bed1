// Measures a block's power, and counts its lit pixels.

void main() {
  vec4 sum = vec4(0.0);
  EACH_PIXEL(p) {
    vec3 codes = codes_at(frame, p);
    sum.xy += vec2(dot(MILLIWATTS, decode(codes)), peak(codes) > 0.0);
  }
  result = floatBitsToUint(sum);
}
