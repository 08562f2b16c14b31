"""What a replay must know of each chip. A chip's module has its family's name, and gives its `DIALECT`."""
