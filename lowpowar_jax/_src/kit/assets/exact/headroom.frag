// Sums what a row of the remembered samples would cost if the screen went back to them.

void main() {
  vec2 aim = scaled();
  vec4 sum = vec4(0.0);
  for (int column = 0; column < SAMPLES; column++) {
    ivec2 p = sample_pixel(column, HERE.x);
    vec3 codes = codes_at(last_remembered, ivec2(column, HERE.x)), light = decode(codes);
    float gain = aim.x * predicted_gain(p, light) + aim.y;
    // Pixels that would change on the way back can be made to pay for themselves then.
    if (peak(abs(codes - codes_at(frame, p))) > NOISE) gain = min(gain, get(plan, POWER));
    sum.xy += dot(MILLIWATTS, light) * vec2(1.0, limited(gain, light));
  }
  result = floatBitsToUint(sum);
}
