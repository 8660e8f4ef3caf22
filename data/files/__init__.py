"""Files as people save them: encodings, separators, numbers and dates, for curves, tables and portfolios alike."""
