"""What the models of the controllers' firmware share: blocks, threads of steps, commands, settings and the flash."""
