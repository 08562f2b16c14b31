"""What travels on a wire: framings, checks and the link protocol. Nothing here opens a port."""
