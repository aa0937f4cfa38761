"""Renderers of sheets. Each keeps users' text as text."""
