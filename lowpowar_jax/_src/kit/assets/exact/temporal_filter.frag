// Decides how far the grid moves towards its target, and where the search for the budget starts.

void main() {
  float change = get(plan, CHANGE), share = get(plan, SHARE), farthest = 0.0;
  for (int x = 0; x < SAMPLES; x++) farthest = max(farthest, sums_at(slew_rows, x, 0).w);
  float rate = change == STEADY ? min(SMOOTHING, 0.9 / (farthest + TINY))
               : change == CUT || share >= 1.0 ? 1.0 : SMOOTHING;
  vec2 aim = rate * target();
  put(OF_LAST, (1.0 - rate) * get(last_search, CARRIED));
  put(OF_PREDICTED, aim.x);
  put(OFFSET, aim.y);

  float age = get(last_temporal_filter, AGE), over = excess();
  bool forget = change != STEADY || over <= 0.0 || age >= HEADROOM_FRAMES;
  put(FORGET, float(forget));
  put(AGE, forget ? 0.0 : age + float(change == STEADY && over > RECOVERABLE));

  // The factors at which all samples, and the changed ones alone, would use their share.
  vec4 original = total(weigh_rows), spent = total(slew_rows);
  float factor = (share * original.x + TINY) / (mix(spent.x, spent.y, rate) + TINY);
  factor = min(factor, 0.9 * MOST_FACTOR);
  float changed_factor = (share * original.z + TINY) / (spent.z + TINY);
  // Brightening a cursor's trail would draw it. A new bright window may take its fair share.
  bool stands_out = original.z > original.x * max(1.5 * original.w / float(SAMPLES * SAMPLES), 0.1);
  float code = one_code(share), most = share < 1.0 ? MOST_FACTOR : 1.0;
  vec4 factors = share < 1.0 ? around(factor) : vec4(1.0);
  if (change == STEADY) {
    most = stands_out ? clamp(changed_factor, 1.0, most) : 1.0;
    factors = vec4(min(DARKEST_CHANGE * changed_factor, 1.0 - code), 1.0 - code, 1.0, most);
  }
  put_trials(factors);
  put(ESTIMATE, factor);
  put(CLAMPED, float(change == STEADY));
  put(LOW, 0.0);
  put(LOW_MW, 0.0);
  put(HIGH, most);
  put(HIGH_MW, -1.0);
  put(CARRIED, 1.0);
}
