// A compositor's last pass, as an example. It only copies the picture, with lowpowar.glsl pasted in.

uniform sampler2D frame;
uniform float frame_is_encoded;
out vec4 result;

void main() {
  vec4 color = texelFetch(frame, ivec2(gl_FragCoord.xy), 0);
  vec2 position = gl_FragCoord.xy / vec2(textureSize(frame, 0));
  result = frame_is_encoded > 0.0 ? lowpowar_srgb(color, position) : lowpowar(color, position);
}
