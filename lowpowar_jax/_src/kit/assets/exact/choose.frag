// Keeps the largest factor that was measured to fit, and picks the next four to try.

void main() {
  float share = get(plan, SHARE), original = get(plan, ORIGINAL_MW);
  float low = get(search, LOW), low_mw = get(search, LOW_MW);
  float high = get(search, HIGH), high_mw = get(search, HIGH_MW);
  float unsummed = share >= 1.0 ? original : 0.0;
  // Colour near the peak is sensitive to the gain, so with it the margin is wider.
  float color = get(plan, RESTORE_COLOR);
  float margin = color > 0.0 ? ENOUGH - COLOR_MARGIN * color : SAFETY;
  float allowed = share >= 1.0 ? 0.0 : margin * share * original, budget = allowed + unsummed;
  vec4 factors = trials(), sums = total(trial_rows);
  bool clamped = get(search, CLAMPED) > 0.0, searching = low < high;
  for (int i = 0; i < 4 && searching; i++) {
    searching = sums[i] <= allowed;
    if (searching) low = factors[i], low_mw = sums[i] + unsummed;
    else high = factors[i], high_mw = sums[i] + unsummed;
  }
  if (low_mw >= ENOUGH * budget) high = low;

  // Power is nearly linear in the factor, but flat areas make stairs of it.
  float guess = high_mw < 0.0 ? low * budget / max(low_mw, budget / 3.0 + TINY)
                              : mix(low, high, (budget - low_mw) / (high_mw - low_mw + TINY));
  guess = clamp(guess, low, high);
  float spread = 0.04 * guess + 0.3 * min(guess - low, high - guess);
  float from = max(low, guess - spread), to = min(high, guess + spread);
  factors = from + (to - from) * vec4(0.2, 0.4, 0.6, 0.8);

  // The budget wins: nothing counts as still, and the search starts again.
  if (clamped && low == 0.0) {
    clamped = false, high = MOST_FACTOR, high_mw = -1.0;
    factors = around(get(temporal_filter, ESTIMATE));
  }
  put_trials(factors);
  put(CLAMPED, float(clamped));
  put(LOW, low);
  put(LOW_MW, low_mw);
  put(HIGH, high);
  put(HIGH_MW, high_mw);
  put(CARRIED, clamped ? clamp(low, 1.0 - one_code(share), 1.0) : low > 0.0 ? low : high);
}
