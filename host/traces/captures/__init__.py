"""A logic analyser's captures: read, shown, and replayed on a board. docs/captures.md lists the forms.

Every form takes one path, and joins it at the step that the analyser has already reached:

    levels  --wires.py-->  bytes and I2C symbols  --framing.py-->  transactions  --replay.py-->  differences

capture.py picks the reader of a file's form: session.py, vcd.py, sheets.py, annotations.py or control_program.py.
"""
