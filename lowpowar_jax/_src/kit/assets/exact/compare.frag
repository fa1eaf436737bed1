// Counts a block's pixels that differ, move, change strongly, or stay lit and equal.

void main() {
  vec4 sum = vec4(0.0);
  EACH_PIXEL(p) {
    float codes = codes_at(moved, p).r;
    bool kept = codes == 0.0 && peak(codes_at(frame, p)) > 0.0;
    sum += vec4(codes > 0.0, codes > NOISE, codes > STRONG, kept);
  }
  result = floatBitsToUint(sum);
}
