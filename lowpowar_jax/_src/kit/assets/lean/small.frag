// Makes the predictor's small copy: single pixels, mirrored where the frame does not fill it.

void main() { result = vec4(to_srgb(source(ivec2(COLUMNS[HERE.x], ROWS[HERE.y]), 0)), 1.0); }
