const int TRIAL_GROUPS = TRIAL_COUNT / 4;
const float RISE_BAND = 0.002;  // Of the budget, that a rise must leave unused.
const float MOVING_BAND = 0.01;  // Of the budget, that it must also leave while the picture moves.
const float LEAST_MARGIN = 0.005;  // On an estimate from samples, which may miss a rare colour.
const float MOST_MARGIN = 0.5;
const float STANDARD_ERRORS = 3.0;
const float MOST_FACTOR = 4.0;  // Over uniform dimming.
const float BLUENESS_STEP = 0.02;  // In a frame. It moves no colour by a code.

// Estimates the picture's power from above. An audit gives the samples' error, which holds for as
// much of the picture as has not changed since.
void follow_picture(inout State now, State last, bool is_cut) {
  vec4 sampled = means_of(survey, 0);
  if (audited > 0.0) {
    vec4 exact = vec4(0.0);
    for (int i = 0; i < AUDIT_CELLS.x * AUDIT_CELLS.y; i++) {
      exact += sums_at(audit_cells, i % AUDIT_CELLS.x, i / AUDIT_CELLS.x);
    }
    now.doubt = now.unaudited = 0.0;
    now.original_error = exact.x - sampled.x;
    float missed = exact.x > 0.0 ? exact.y / exact.x - last.sampled_ratio : 0.0;
    now.ratio_error = missed / max(last.mapping.scale, DARKEST);
    now.audited_blueness = blueness_of(exact.z, exact.x);
  }
  // The samples may have missed everything, so they are as uncertain as with one white among them.
  float white_mw = milliwatts(vec3(1.0)) / float(SAMPLES);
  float margin = STANDARD_ERRORS * standard_error(sampled.y + 2.0 * white_mw * white_mw);
  float error = (1.0 - now.unaudited) * now.original_error + sqrt(now.unaudited) * margin;
  now.original_mw = max(sampled.x + error, 0.0);
  float blueness = mix(now.audited_blueness, blueness_of(sampled.z, sampled.x), now.unaudited);
  float reach = is_cut ? 1.0 : BLUENESS_STEP;
  now.blueness_so_far = clamp(blueness, last.blueness_so_far - reach, last.blueness_so_far + reach);
}

float trial_factor(State now, int trial) {
  return trial == HOLD ? 1.0 : exp(TRIALS[trial] * trial_unit(now));
}

// The measured means of the planned mapping, and the margin that their scatter calls for.
struct Trials {
  float ratios[TRIAL_COUNT];  // Mapped power at full brightness, over original power.
  float margin;
};

Trials measured(State now) {
  Trials found;
  float original = means_of(survey, 0).x;
  for (int group = 0; group < TRIAL_GROUPS; group++) {
    vec4 mw = means_of(trials, group);
    for (int i = 0; i < 4; i++) {
      // If every sample is black, the gains are taken to be uniform.
      float uniform_ratio = now.mapping.scale * trial_factor(now, 4 * group + i);
      found.ratios[4 * group + i] = original > 0.0 ? mw[i] / original : uniform_ratio;
    }
  }
  float ratio = found.ratios[HOLD];
  vec3 steps = means_of(trials, TRIAL_GROUPS).xyz;
  float error = standard_error(dot(steps, vec3(1.0, -2.0 * ratio, ratio * ratio)));
  float margin = LEAST_MARGIN + STANDARD_ERRORS * error / (ratio * original + TINY);
  found.margin = sqrt(now.doubt) * min(margin, MOST_MARGIN);
  return found;
}

// Returns an upper estimate of the whole picture's ratio.
float upper_ratio(State now, Trials found, int trial) {
  float error = (1.0 - now.doubt) * now.ratio_error * now.mapping.scale * trial_factor(now, trial);
  return (found.ratios[trial] + error) * (1.0 + found.margin);
}

// Applies the largest factor that was measured to fit, and returns it. One above 1 must fit with
// room to spare, so that noise in the samples cannot pump the picture.
float fit(inout State now, Trials found, bool may_rise) {
  float allowed = LIMIT * now.share, spare = RISE_BAND + MOVING_BAND * sqrt(now.doubt), used = 0.0;
  int trial = may_rise ? 0 : HOLD;
  for (;; trial++) {
    used = brightness * upper_ratio(now, found, trial);
    if (used <= allowed * (trial < HOLD ? 1.0 - spare : 1.0) || trial == TRIAL_COUNT - 1) break;
  }
  float rest = used > allowed ? UNMEASURED_MARGIN * allowed / used : 1.0;
  float factor = rest * trial_factor(now, trial);
  now.mapping.scale *= factor;
  now.sampled_ratio = rest * found.ratios[trial];
  now.dynamic_mw = rest * used / (1.0 + found.margin) * now.original_mw;
  return factor;
}
