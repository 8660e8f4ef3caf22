"""Tests a reported distribution by another route."""
