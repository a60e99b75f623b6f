"""What layers and kinds of node tell of each other, learned from a network's own labels."""
