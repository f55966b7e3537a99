"""Faults injected into the real parts, a history of what clients saw, and a checker. See docs/explanation/faults.md."""
