// Gathers the frame's powers.

void main() {
  float original = get(plan, ORIGINAL_MW), dynamic = total(power_rows).x;
  put(DYNAMIC_MW, dynamic);
  put(BUDGET_MW, min(get(plan, POWER) * original, get(plan, CAP_MW)));
  put(ORIGINAL_MW, original);
}
