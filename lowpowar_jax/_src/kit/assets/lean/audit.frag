// Measures a block of pixels: power before and after the mapping, luminance, and the peak.

void main() {
  Mapping mapping = mapping_in(state);
  vec4 sum = vec4(0.0);
  for (int eye = 0; eye < int(eyes); eye++) EACH_PIXEL(p) {
    vec3 light = source(p, eye);
    vec2 position = position_of(p);
    vec3 shown = mapped(mapping, light, relative_gain(mapping, light, position), position);
    sum.xyz += vec3(milliwatts(light), stored_mw(shown), dot(LUMINANCE, light)) / eyes;
    sum.w = max(sum.w, peak(light));
  }
  result = floatBitsToUint(sum);
}
