"""`--gdb` for a program on the program clock. The supervisor has ptrace, so it is also gdb's remote stub.

packets.py     the connection
commands.py    what gdb may ask while the program is stopped
registers.py   the registers, as gdb and as ptrace have them
stops.py       stopping threads, and keeping their stops from the tracer
debugger.py    when to stop, and going on

Source: GDB's manual, appendix "GDB Remote Serial Protocol".
"""
