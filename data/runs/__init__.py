"""What a run is asked to do, the files that it writes, and comparisons of runs."""
