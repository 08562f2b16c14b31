"""What all chips are made of: time, signals, buses, registers and findings."""
