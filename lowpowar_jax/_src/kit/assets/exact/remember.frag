// Keeps samples of the recent frame that the gains suit worst.

void main() {
  bool forget = get(temporal_filter, FORGET) > 0.0;
  result = forget ? texelFetch(frame, sample_pixel(HERE.x, HERE.y), 0)
                  : texelFetch(last_remembered, HERE, 0);
}
