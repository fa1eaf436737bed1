// Measures a block's power and luminance, and counts its lit pixels.

void main() {
  vec4 sum = vec4(0.0);
  EACH_PIXEL(p) {
    vec3 codes = codes_at(frame, p), light = decode(codes);
    sum.xyz += vec3(dot(MILLIWATTS, light), peak(codes) > 0.0, dot(LUMINANCE, light));
  }
  result = floatBitsToUint(sum);
}
