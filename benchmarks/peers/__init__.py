"""lifelib's BasicTerm_ME in other open engines. Each runs in a process of its own, and needs no phaselife.

`python -m peers.NAME FILE` reads the arrays in FILE, and prints the least CPU time of some projections and their total.
"""
