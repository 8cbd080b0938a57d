"""Platforms, top levels and tool runs."""
