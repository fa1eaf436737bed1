// Slices the grid for each pixel's gain, and says how many codes its output may move.

void main() {
  float codes = codes_at(moved, HERE).r, nearby = 0.0;
  for (int y = max(HERE.y - REACH, 0); y <= min(HERE.y + REACH, SIZE.y - 1); y++) {
    nearby += codes_at(moved, ivec2(HERE.x, y)).g;
  }
  // Amid a change nothing is still: white text would otherwise show through a white pop-up.
  bool changed = codes > NOISE || nearby > 0.6 * float((2 * REACH + 1) * (2 * REACH + 1));
  float reach = changed ? UNCLAMPED : 1.0 + 3.0 * codes;
  result = vec4(grid_gain(grid, HERE, decode(codes_at(frame, HERE))), reach, 0.0, 0.0);
}
