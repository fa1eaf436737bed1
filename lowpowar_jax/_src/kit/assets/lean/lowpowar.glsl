// LowPowAR for a compositor's last pass. Paste this file after the shader's #version line.
// It sets the default precision to highp, and every name in it begins with `lowpowar`.

// Maps a pixel of linear light, such as an sRGB or a float texture gives. Return the result to an
// sRGB or a linear target. Colour is premultiplied, and alpha is kept. `position` must be the
// coordinates, from 0 to 1, at which `color` lies in the texture that the kit's passes read. So
// (0, 0) is at its texel (0, 0): the bottom left under OpenGL, and the top left under Vulkan.
vec4 lowpowar(vec4 color, vec2 position) {
  Mapping mapping = mapping_in(state);
  vec3 light = clamp(color.rgb, 0.0, 1.0);
  return vec4(mapped(mapping, light, relative_gain(mapping, light, position), position), color.a);
}

// Does the same for a pass that reads and writes sRGB codes with no conversion by the GPU.
vec4 lowpowar_srgb(vec4 codes, vec2 position) {
  return vec4(to_srgb(lowpowar(vec4(to_linear(codes.rgb), 1.0), position).rgb), codes.a);
}
