"""Training the student and the learnt baselines."""
