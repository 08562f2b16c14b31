"""A logic analyser's captures: read, shown, and replayed on a board. docs/captures.md lists the forms.

Every form takes one path, and joins it at the step that the analyser has already reached:

    levels  --wires.py-->  bytes and I2C symbols  --framing.py-->  transactions  --replay.py-->  differences

capture.py picks the reader of a file's form: session.py, vcd.py, annotations.py, kernel_trace.py, control_program.py,
or sheets.py with one of decoded*.py and annotated.py. Where nothing marks SPI's frames, unmarked.py finds them.
"""
