"""Arróspide, Salgado and Nieto 2012: vehicles ahead of a camera on a car."""
