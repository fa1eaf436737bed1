// Copies the pixels from which the levels are chosen.

void main() {
  result = vec4(to_srgb(source(ivec2(PROBE_COLUMNS[HERE.x], PROBE_ROWS[HERE.y]), 0)), 1.0);
}
