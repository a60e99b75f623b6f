"""The structured model: it learns from the observations what predicts a link in this network. See docs/models.md."""
