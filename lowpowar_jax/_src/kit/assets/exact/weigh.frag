// Sums a row of samples: their power before and after the prediction, and the changed ones.

void main() {
  vec4 sum = vec4(0.0);
  for (int column = 0; column < SAMPLES; column++) {
    ivec2 p = sample_pixel(column, HERE.x);
    vec3 light = decode(codes_at(frame, p));
    float mw = dot(MILLIWATTS, light), changed = float(codes_at(moved, p).r > NOISE);
    sum += vec4(mw, mw * limited(predicted_gain(p, light), light), mw * changed, changed);
  }
  result = floatBitsToUint(sum);
}
