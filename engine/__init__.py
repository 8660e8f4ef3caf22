"""The mathematics. Arrays and frozen dataclasses go in and out; nothing here reads a file or prints."""
