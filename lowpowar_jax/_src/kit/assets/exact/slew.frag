// Finds how many codes a row of samples is from the target, and sums its power here and there.

void main() {
  vec2 aim = target();
  vec4 sum = vec4(0.0);
  for (int column = 0; column < SAMPLES; column++) {
    ivec2 p = sample_pixel(column, HERE.x);
    vec3 light = decode(codes_at(frame, p));
    float current = get(last_search, CARRIED) * grid_gain(last_grid, p, light) + TINY;
    float wanted = aim.x * predicted_gain(p, light) + aim.y;
    float codes = abs(wanted / current - 1.0) / one_code(min(current * peak(light), 1.0));
    if (peak(light) > 0.0) sum.w = max(sum.w, codes);
    current = limited(current, light);
    float if_changed = codes_at(moved, p).r > NOISE ? current : 0.0;
    sum.xyz += dot(MILLIWATTS, light) * vec3(current, limited(wanted, light), if_changed);
  }
  result = floatBitsToUint(sum);
}
