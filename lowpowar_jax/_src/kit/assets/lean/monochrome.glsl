const float LEVEL_TRIAL_UNIT = 0.06;  // About one of 16 levels.
const float UNMEASURED_MARGIN = 0.5;  // Rounding to the first level can double the light.

// Luminance, but pure green in full, so that the panel's own light maps to itself.
float grey_of(vec3 light) { return max(dot(LUMINANCE, light), light.g - light.r - light.b); }

float milliwatts(vec3 light) { return MILLIWATTS.g * grey_of(light); }

// Returns a grey in which colours that differ only in hue stay apart.
float separated(Mapping mapping, vec3 light) {
  vec3 own = sqrt(light + FLARE), following = own.gbr, other = own.brg;
  float shift = dot(vec3(mapping.red, mapping.green, mapping.blue),
                    max(own - max(following, other), 0.0)) +
                dot(vec3(mapping.yellow, mapping.cyan, mapping.magenta),
                    max(min(own, following) - other, 0.0));
  float grey = grey_of(light), lightness = max(sqrt(grey + FLARE) + shift, 0.0);
  return ramp(peak(light), NEAR_BLACK) * max(lightness * lightness - FLARE, LEAST_SHARE * grey);
}

float level_light(float level) {
  return LEVEL_GAMMA == 1.0 ? level / TOP_LEVEL : pow(level / TOP_LEVEL, LEVEL_GAMMA);
}

float level_at(float light) {
  return TOP_LEVEL * (LEVEL_GAMMA == 1.0 ? light : pow(light, 1.0 / LEVEL_GAMMA));
}

// Returns the level to send to the panel, for a result of `lowpowar`.
float lowpowar_level(vec4 color) { return round(level_at(color.g)); }

// Blends the last two analyses' values, starting from that of plain rounding.
float analysed(Mapping mapping, vec4 both, float plain) {
  return mix(plain, mix(both.x, both.y, mapping.blend), mapping.strength);
}

// Returns the light of the pixel's level. Text is rounded at a threshold, and photos are dithered.
vec3 mapped(Mapping mapping, vec3 light, float gain, vec2 position) {
  float wanted = min(mapping.scale * gain * separated(mapping, light), 1.0);
  float below = min(floor(level_at(wanted)), TOP_LEVEL - 1.0);
  float way = (wanted - level_light(below)) / (level_light(below + 1.0) - level_light(below));
  vec4 edges = texelFetch(thresholds, ivec3(int(below) % THRESHOLDS, 0, 0), 0);
  vec4 strengths = textureLod(dither, vec3(position * DITHER_SCALE, 0.5), 0.0);
  float random = texelFetch(blue_noise, ivec3(ivec2(position * vec2(SIZE)) % NOISE_SIDE, 0), 0).y;
  if (below == 0.0) random = mix(TOE, 1.0, random);
  float threshold = mix(analysed(mapping, edges, 0.5), random, analysed(mapping, strengths, 0.0));
  return vec3(0.0, level_light(below + float(way > threshold)), 0.0);
}

float stored_mw(vec3 light) { return MILLIWATTS.g * light.g; }

bool wants_prediction(State now) { return true; }

void expose(inout State now, State last) {
  float numbers[7];
  for (int i = 0; i < 7; i++) {
    numbers[i] = analysed(now.mapping, texelFetch(exposure, ivec3(i, 0, 0), 0), float(i == 0));
  }
  now.mapping = Mapping(numbers[0], now.mapping.strength, blend, now.mapping.restore_color,
                        numbers[1], numbers[2], numbers[3], numbers[4], numbers[5], numbers[6]);
  if (limits_differ(now, last)) now.gain = last.white * now.share;
}

float trial_unit(State now) { return LEVEL_TRIAL_UNIT; }

// Levels are too coarse to meet the budget, so the brightness does. That reaches the panel a frame
// or two late, and the levels give way only if the old brightness would not fit meanwhile.
void control(inout State now) {
  Trials found = measured(now);
  float band = RISE_BAND + MOVING_BAND * sqrt(now.doubt);
  float fitting = (1.0 - band) * LIMIT * now.share / max(upper_ratio(now, found, HOLD), TINY);
  float most = min(MOST_FACTOR * now.share, 1.0);
  now.gain = min(clamp(now.gain, (1.0 - band) * fitting, fitting), most);
  now.white = now.gain / max(now.share, TINY);
  fit(now, found, false);
}
