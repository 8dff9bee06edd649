"""The experiments behind each paper's main claim. Each module has `table(data, cache) -> str`."""
