"""Perimetry exams."""
