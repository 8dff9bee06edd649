"""The site: its cameras, region and gates, and the files that describe them."""
