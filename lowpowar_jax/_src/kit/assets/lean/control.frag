// Fits the planned mapping to the budget.

void main() {
  State now = state_in(planned);
  control(now);
  store(with_status(now, state_in(last_state)));
}
