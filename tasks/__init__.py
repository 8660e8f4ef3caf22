"""Prefect tasks. Each fetches its inputs from the store, calls one function below, and keeps the result."""
