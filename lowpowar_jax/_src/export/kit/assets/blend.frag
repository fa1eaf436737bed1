// Moves the gain grid. A blend of two tone curves is a tone curve, so all nodes go equally far.

void main() {
  result = vec4(get(steer, OF_LAST) * texelFetch(last_grid, HERE, 0).r +
                get(steer, OF_ADVICE) * texelFetch(advice, HERE, 0).r + get(steer, OFFSET));
}
