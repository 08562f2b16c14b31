"""What differs between x86-64 and aarch64: registers, system call numbers and struct stat."""

import platform
from typing import NamedTuple

# Each call's number on x86-64 and on aarch64, which lacks the older forms (<asm/unistd.h>).
_NUMBERS: dict[str, tuple[int, int | None]] = {
    "read": (0, 63), "write": (1, 64), "pread64": (17, 67), "pwrite64": (18, 68), "readv": (19, 65),
    "writev": (20, 66), "preadv": (295, 69), "pwritev": (296, 70), "preadv2": (327, 286), "pwritev2": (328, 287),
    "lseek": (8, 62), "ioctl": (16, 29), "fcntl": (72, 25), "flock": (73, 32), "close": (3, 57),
    "open": (2, None), "creat": (85, None), "openat": (257, 56), "openat2": (437, 437), "io_uring_setup": (425, 425),
    "stat": (4, None), "fstat": (5, 80), "lstat": (6, None), "newfstatat": (262, 79), "statx": (332, 291),
    "access": (21, None), "faccessat": (269, 48), "faccessat2": (439, 439), "chdir": (80, 49),
    "readlink": (89, None), "readlinkat": (267, 78), "getdents64": (217, 61),
    "getxattr": (191, 8), "lgetxattr": (192, 9), "listxattr": (194, 11), "llistxattr": (195, 12),
    "mmap": (9, 222), "socket": (41, 198), "connect": (42, 203), "accept": (43, 202), "accept4": (288, 242),
    "sendfile": (40, 71), "splice": (275, 76), "socketpair": (53, 199),
    "sendto": (44, 206), "sendmsg": (46, 211), "recvfrom": (45, 207), "recvmsg": (47, 212),
    "clock_gettime": (228, 113), "gettimeofday": (96, 169), "time": (201, None), "times": (100, 153),
    "nanosleep": (35, 101), "clock_nanosleep": (230, 115), "sched_yield": (24, 124), "restart_syscall": (219, 128),
    "poll": (7, None), "ppoll": (271, 73), "select": (23, None), "pselect6": (270, 72), "futex": (202, 98),
    "epoll_wait": (232, None), "epoll_pwait": (281, 22), "epoll_pwait2": (441, 441), "semtimedop": (220, 192),
    "rt_sigtimedwait": (128, 137), "rt_sigsuspend": (130, 133), "pause": (34, None),
    "mq_timedsend": (242, 182), "mq_timedreceive": (243, 183),
    "rt_sigqueueinfo": (129, 138), "rt_tgsigqueueinfo": (297, 240), "wait4": (61, 260), "waitid": (247, 95),
    "alarm": (37, None), "getitimer": (36, 102), "setitimer": (38, 103),
    "timer_create": (222, 107), "timer_settime": (223, 110), "timer_gettime": (224, 108),
    "timer_getoverrun": (225, 109), "timer_delete": (226, 111),
    "timerfd_create": (283, 85), "timerfd_settime": (286, 86), "timerfd_gettime": (287, 87),
    "futex_waitv": (449, 449), "futex_wait": (455, 455), "io_getevents": (208, 4), "io_pgetevents": (333, 292),
    "setsockopt": (54, 208), "getsockopt": (55, 209), "recvmmsg": (299, 243), "sendmmsg": (307, 269),
    "settimeofday": (164, 170), "clock_settime": (227, 112), "adjtimex": (159, 171), "clock_adjtime": (305, 266),
    "rename": (82, None), "renameat": (264, 38), "renameat2": (316, 276), "unlink": (87, None), "unlinkat": (263, 35),
    "mkdir": (83, None), "mkdirat": (258, 34), "rmdir": (84, None), "link": (86, None), "linkat": (265, 37),
    "symlink": (88, None), "symlinkat": (266, 36), "truncate": (76, 45), "ftruncate": (77, 46),
    "fallocate": (285, 47), "copy_file_range": (326, 285),
    "sysinfo": (99, 179), "epoll_ctl": (233, 21),
    "bind": (49, 200), "listen": (50, 201), "getsockname": (51, 204), "getpeername": (52, 205), "shutdown": (48, 210),
}  # fmt: skip


class Machine(NamedTuple):
    """One architecture. A register is given as its index in struct user_regs_struct."""

    audit_arch: int
    numbers: dict[str, int]
    register_count: int
    arguments: tuple[int, ...]
    result: int
    number_to_call: int  # holds the call's number when the instruction runs
    number_called: int  # holds it at a stop
    number_is_a_register: bool  # else changing it at a stop takes a request of its own
    pc: int
    sp: int
    instruction_size: int
    st_mode: int  # offsets in struct stat
    st_rdev: int


X86_64 = Machine(
    audit_arch=0xC000003E,
    numbers={name: number for name, (number, _) in _NUMBERS.items()},
    register_count=27,
    arguments=(14, 13, 12, 7, 9, 8),  # rdi, rsi, rdx, r10, r8, r9
    result=10,
    number_to_call=10,
    number_called=15,
    number_is_a_register=True,
    pc=16,
    sp=19,
    instruction_size=2,
    st_mode=24,
    st_rdev=40,
)
AARCH64 = Machine(
    audit_arch=0xC00000B7,
    numbers={name: number for name, (_, number) in _NUMBERS.items() if number is not None},
    register_count=34,
    arguments=(0, 1, 2, 3, 4, 5),
    result=0,
    number_to_call=8,
    number_called=8,
    number_is_a_register=False,
    pc=32,
    sp=31,
    instruction_size=4,
    st_mode=16,
    st_rdev=32,
)

IS_SUPPORTED = platform.system() == "Linux" and platform.machine() in ("x86_64", "aarch64")
MACHINE = AARCH64 if platform.machine() == "aarch64" else X86_64
NAMES = {number: name for name, number in MACHINE.numbers.items()}
