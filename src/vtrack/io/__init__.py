"""Readers of video and models, and the writer and reader of results."""
