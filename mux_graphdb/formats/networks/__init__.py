"""The readers and writers of the formats that are more than a plain table. `formats.registry` lists them."""
