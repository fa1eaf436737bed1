// Sets the frame's budget from the lower of the two limits, and decides what kind of change it is.

vec4 comparable(vec4 conditions) {
  return conditions + vec4(0.0, 0.0, DIM_LIGHT * PEAK_NITS, 1.0);
}

void main() {
  vec4 now = vec4(within(power, 1.0), within(power_mw - STATIC_MW, 1e30),
                  within(background_nits, BRIGHTEST_NITS), within(restore_color, 1.0));
  vec4 before;
  for (int i = 0; i < 4; i++) {
    before[i] = get(last_plan, POWER + i);
    put(POWER + i, now[i]);
  }
  vec4 measured = total(power_rows), counts = total(change_rows);
  float original = measured.x, lit = measured.y, cap = now.y;
  float share = cap < now.x * original ? cap / original : now.x;
  put(ALLOWED, share);
  // At a share of 1 the frame is left as it is, so it must be safely under the cap.
  if (share >= 1.0 && (cap * SAFETY < original || now.w > 0.0)) share = SAFETY;
  put(SHARE, share);
  put(ORIGINAL_MW, original);
  put(BLUENESS, blueness_of(measured.z, original));

  vec4 a = comparable(before), b = comparable(now);
  vec4 jump = vec4(LIMIT_JUMP, LIMIT_JUMP, LIGHT_JUMP, LIMIT_JUMP);
  // Black is the glasses' empty space, so a picture can be replaced without filling the frame.
  bool replaced = counts.z > lit / 2.0 && counts.w < 1e-3 * counts.z;
  bool cut = counts.z > 0.5 || replaced || any(greaterThan(max(a, b), jump * min(a, b)));
  bool widespread = counts.x > 0.5 && counts.y > 0.1;
  put(CHANGE, cut ? CUT : widespread ? WIDESPREAD : STEADY);
}
