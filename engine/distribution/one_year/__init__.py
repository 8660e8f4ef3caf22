"""The loss over one year: its payments and the values at its end, discounted along the path, less today's values."""
