"""One learner for all that edges, rows and their ends carry: numbers, categories, text, dates, lists and vectors."""
