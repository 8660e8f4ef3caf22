"""Policies under other assumptions: a user's scenarios, and the standard formula's life stresses year by year."""
