// Keeps samples of the recent frame that the gains suit worst.

void main() {
  result = get(steer, FORGET) > 0.0 ? texelFetch(frame, sample_pixel(HERE.x, HERE.y), 0)
                                    : texelFetch(last_remembered, HERE, 0);
}
