"""The distribution of many lives that share one path of interest."""
