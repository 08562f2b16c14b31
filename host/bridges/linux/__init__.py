"""Unedited Linux programs. Two front ends forward their calls on device nodes to the server's drivers.

library/      preloaded into a dynamic program; the default
supervisor/   ptrace and seccomp, for any program
board_time/   on the supervisor: the program's clocks and sleeps in board time
gdb/          on the program clock: a remote stub for gdb
"""
