"""pandera schemas for tables, and pydantic models for documents and results."""
