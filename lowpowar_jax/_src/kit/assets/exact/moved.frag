// Finds how far each pixel has changed, and how many near it in its row have.

float distance_at(ivec2 pixel) {
  if (pixel.x < 0 || pixel.x >= SIZE.x) return 0.0;
  return peak(abs(codes_at(frame, pixel) - codes_at(last_frame, pixel)));
}

void main() {
  float count = 0.0;
  for (int x = -REACH; x <= REACH; x++) count += float(distance_at(HERE + ivec2(x, 0)) > NOISE);
  result = vec4(distance_at(HERE), count, 0.0, 0.0) / 255.0;
}
