"""A product's policy model as generated code, which values ordinary policies hundreds of times as fast as the solver.

`plan` reads the model, and `rows` numbers its unknowns. `mesh`, `kinks`, `coefficients`, `chances`, `forward`,
`backward` and `year_starts` write functions from it, and `runs` calls them for one pack of policies after another. All
solve by `collocation`.
"""
