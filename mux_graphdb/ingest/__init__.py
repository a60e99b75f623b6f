"""The rules by which a link table changes a network, and by which a network becomes arrays."""
