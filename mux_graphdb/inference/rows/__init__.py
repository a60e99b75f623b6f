"""The layer of each of a pair's parallel rows, such as its payments or calls."""
