"""Scores for people: terminal tables, a CSV and a page."""
