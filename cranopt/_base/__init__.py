"""What every layer may use: errors, arrays, the clock, the deadline and worker processes."""
