"""What the tests of faults, overload and churn run. `scripts/endure` runs their long forms."""
