// Sums a row of blocks, as its part of the frame's mean.

void main() {
  vec4 sum = vec4(0.0);
  for (int x = 0; x < textureSize(blocks, 0).x; x++) sum += sums_at(blocks, x, HERE.x);
  result = floatBitsToUint(sum / float(SIZE.x * SIZE.y));
}
