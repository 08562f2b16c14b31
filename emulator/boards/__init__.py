"""The built-in boards, and the loader of board files."""
