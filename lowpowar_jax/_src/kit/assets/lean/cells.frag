// Gathers the audit's blocks into cells, each with its part of the frame's means, and its peak.

void main() {
  ivec2 first = HERE * CELL_BLOCKS, end = min(first + CELL_BLOCKS, textureSize(audit_blocks, 0));
  vec4 sum = vec4(0.0);
  for (int y = first.y; y < end.y; y++) {
    for (int x = first.x; x < end.x; x++) {
      vec4 block = sums_at(audit_blocks, x, y);
      sum = vec4(sum.xyz + block.xyz / float(SIZE.x * SIZE.y), max(sum.w, block.w));
    }
  }
  result = floatBitsToUint(sum);
}
