"""Reading the files that users write: studies, PRISM models, durations and printed tables."""
