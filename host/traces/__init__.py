"""Reading traces and logic analysers' captures: in words, as waveforms, and replayed against a board."""
