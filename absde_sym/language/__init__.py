"""What users write: symbols, `Problem`, and the checks on both."""
