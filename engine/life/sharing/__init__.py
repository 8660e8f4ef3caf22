"""Unit values of many policies from few solutions: by interpolation in boxes, or along monthly cohorts."""
