"""The distribution of one policy, by a backward recursion on bins."""
