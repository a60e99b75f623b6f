"""The structured model: a pretrained graph neural network, adapted to a network's own labels. See docs/models.md."""
