"""The paper's two-alternative forced-choice study: its trials, its page and its analysis."""
