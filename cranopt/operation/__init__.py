"""Running a network over time: sleep patterns, and days and weeks."""
