// Finds what has changed, sets the budget, and plans the frame's mapping.

void main() {
  State last = state_in(last_state), now = last;
  now.power = within(power, 1.0);
  now.cap_mw = within(power_mw - STATIC_MW, 1e30);
  now.background_nits = within(background_nits, BRIGHTEST_NITS);
  now.mapping.restore_color = within(restore_color, 1.0);
  now.mapping.blend = blend;

  vec4 shares = means_of(survey, 1);
  // A swinging camera replaces much of the picture too, but frame after frame.
  float motion = last.motion * exp(-seconds / MOTION_SECONDS);
  bool is_cut = last.cuts == 0.0 || shares.w > max(CUT_SHARE, CUT_OVER_MOTION * motion);
  now.motion = max(motion, shares.w);
  if (is_cut) now.cuts = mod(last.cuts, 1024.0) + 1.0;
  // A change that the samples miss counts as one sample.
  float one = 1.0 / float(SAMPLES * SAMPLES);
  float change = is_cut ? 1.0 : changed * (shares.z + one) / (shares.y + one);
  now.staleness = predicting > 0.0 ? 0.0 : min(last.staleness + change, 1.0);
  now.unaudited = min(last.unaudited + change, 1.0);
  change += abs(blend - last.mapping.blend);
  change += abs(now.mapping.restore_color - last.mapping.restore_color);
  bool is_new = change > 0.0 || limits_differ(now, last) ||
                now.background_nits != last.background_nits;
  now.audits = is_new ? 0.0 : last.audits + audited;
  now.doubt = min(last.doubt + change, 1.0);

  follow_picture(now, last, is_cut);
  now.share = now.cap_mw < now.power * now.original_mw ? now.cap_mw / now.original_mw : now.power;
  now.budget_mw = now.share * now.original_mw;

  // A prediction for another picture would draw its ghost, so a cut falls back on uniform dimming.
  float goal = float(answered_cuts == now.cuts && wants_prediction(now));
  float before = last.mapping.strength, reach = seconds / FADE_SECONDS;
  now.mapping.strength = is_cut ? 0.0 : clamp(goal, before - reach, before + reach);
  change = abs(now.mapping.strength - before);
  if (limits_differ(now, last)) change += abs(now.share - last.share) / (now.share + TINY);
  now.doubt = min(now.doubt + change, 1.0);

  expose(now, last);
  store(with_status(now, last));
}
