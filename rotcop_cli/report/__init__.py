"""Answers for people and programs: words, figures and file formats."""
