"""The audit trail: every run, its inputs by content, and a hash chain through them."""
