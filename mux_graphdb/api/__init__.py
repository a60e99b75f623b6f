"""The public functions: each joins files, the store and the numerics for one command."""
