// Moves the gain grid. A blend of two tone curves is a tone curve, so all nodes go equally far.

void main() {
  vec2 newest = vec2(texelFetch(predicted, HERE, 0).r, texelFetch(color_lift, HERE, 0).r);
  vec2 mixed = get(temporal_filter, OF_LAST) * texelFetch(last_grid, HERE, 0).rg +
               get(temporal_filter, OF_PREDICTED) * newest;
  result = vec4(mixed.x + get(temporal_filter, OFFSET), mixed.y, 0.0, 0.0);
}
