"""The distribution of many lives' present value, from scenarios in which they share the rate and longevity."""
