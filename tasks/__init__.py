"""Prefect tasks. Each takes a job and small values, reads through data, computes in the engine, and writes files."""
