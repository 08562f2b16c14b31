"""What the models of the controllers' firmware share: blocks, one thread of steps, and commands by name."""
