const float ALONE = 40.0;  // A highlight this many times the rest is the picture itself.
const float HIGHLIGHT = 1.265;  // Over the robust peak: room for a small highlight that stays.
const float PEAK_TOLERANCE = 1.1;  // Ten codes. A peak within this ratio is not worth a move.
const float PEAK_SECONDS = 0.1;  // The time constant of a rise.
const float PEAK_FALL = 0.85;  // Of the samples' peaks: more than their noise.
const float SPARSE = 0.01;  // With a smaller share lit, the samples may well miss the peak.
const float LEAST_AUDITS = 2.0;  // The first may have begun before the picture stood still.

float milliwatts(vec3 light) { return MILLIWATTS.x * peak(light); }

// Returns the frame's linear light. What is brighter than the light source is clipped, and the
// highlights below it keep their shading.
vec3 mapped(Mapping mapping, vec3 light, float gain, vec2 position) {
  light /= max(mapping.scale * peak(light), 1.0);
  float brightest = mapping.scale * peak(light);
  vec2 bounds = (1.0 - HIGHLIGHT_SLOPES * max(1.0 - brightest, 0.0)) / (brightest + 1e-9);
  return with_color(mapping, light, mapping.scale * clamp(gain, bounds.x, bounds.y));
}

// Only the light source draws power.
float stored_mw(vec3 light) { return 0.0; }

bool wants_prediction(State now) { return true; }

// Returns the largest of some peaks, and the robust peak, which leaves out a cursor's few cells.
vec2 peaks_of(usampler2D sums, ivec2 size) {
  vec4 ignored = vec4(0.0);  // In falling order.
  float robust = 0.0;
  for (int i = 0; i < size.x * size.y; i++) {
    float value = sums_at(sums, i % size.x, i / size.x).w;
    robust = max(robust, min(value, ignored.w));
    ignored = max(ignored, min(vec4(value), vec4(value, ignored.xyz)));
  }
  return vec2(ignored.x, robust);
}

// A highlight far above the rest is the picture itself, such as an icon on black.
vec2 unless_alone(vec2 peaks) { return peaks.x > ALONE * peaks.y ? peaks.xx : peaks; }

float still_peak(vec2 peaks) { return peaks.x > HIGHLIGHT * peaks.y ? peaks.y : peaks.x; }

// Follows the picture's peak. Samples miss thin text, so the audit goes on while the picture moves.
void follow_picture(inout State now, State last, bool is_cut) {
  vec2 sampled = peaks_of(survey, ivec2(BLOCKS));
  vec2 recent = vec2(last.recent_peak, last.recent_robust_peak);
  bool is_sparse = means_of(survey, 1).x < SPARSE;
  // Either peak alone may fall because the samples have lost a thin line. Both falling is real.
  bool restarts = is_cut || (!is_sparse && all(lessThan(sampled, PEAK_FALL * recent)));
  if (restarts) {
    now.followed_peak = now.target_peak = is_sparse ? 1.0 : still_peak(unless_alone(sampled));
  }
  recent = restarts || audited > 0.0 ? sampled : max(recent, sampled);
  now.recent_peak = recent.x;
  now.recent_robust_peak = recent.y;
  now.scans = restarts ? 0.0 : min(last.scans + audited, 2.0);
  // The first audit after a restart saw some of the picture before it.
  if (audited > 0.0 && now.scans == 2.0) {
    vec2 found = unless_alone(max(peaks_of(audit_cells, AUDIT_CELLS), vec2(sampled.x, 0.0)));
    bool is_near = found.y < PEAK_TOLERANCE * now.target_peak &&
                   now.target_peak <= min(found.x, PEAK_TOLERANCE * HIGHLIGHT * found.y);
    now.audited_peak = found.x;
    if (found.x > 0.0 && now.audits >= LEAST_AUDITS) now.target_peak = still_peak(found);
    else if (found.x > 0.0 && !is_near) now.target_peak = found.y;
  }
  if (sampled.y > PEAK_TOLERANCE * now.target_peak) now.target_peak = sampled.y;
  // It falls at once, for the budget, and rises in a few frames.
  float short_by = max(now.target_peak - now.followed_peak, 0.0) * exp(-seconds / PEAK_SECONDS);
  now.followed_peak = now.target_peak - (short_by > 0.01 * now.target_peak ? short_by : 0.0);
  now.original_mw = milliwatts(vec3(now.followed_peak));
}

void expose(inout State now, State last) {
  // The light goes out only under a still black picture, or it would hide the next one for a while.
  if (now.audits >= LEAST_AUDITS && now.audited_peak == 0.0) now.is_black = 1.0;
  if (changed > 0.0) now.is_black = 0.0;
  now.white = (1.0 - now.is_black) * LIMIT * now.followed_peak;
  now.dynamic_mw = milliwatts(vec3(brightness));
  now.mapping.scale = now.share / max(brightness, DARKEST);
  set_restoration(now);
}
