// Makes the predictor's small copy: single pixels, mirrored where the frame does not fill it.

void main() {
  result = vec4(texelFetch(frame, ivec2(COLUMNS[HERE.x], ROWS[HERE.y]), 0).rgb, 1.0);
}
