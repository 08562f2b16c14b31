/* Calls on CAN sockets, and questions about the board's interfaces. supervisor/can_sockets.py does the same. */
#include "library.h"

#include <linux/net.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#define WIDE(argument) (uint64_t)(argument)

/* Returns from the hook if `fd` is ours. */
#define FORWARD(which, a, b, c, d, e) \
    uint32_t handle = settings()->has_can ? handle_of(fd) : 0; \
    uint64_t arguments[SOCKET_ARGUMENTS] = {WIDE(a), WIDE(b), WIDE(c), WIDE(d), WIDE(e)}; \
    if (handle) \
    return with_errno(forward(SOCKET_CALL, fd, handle, which, WIDE(arguments), 0))

HOOK(int, socket, int family, int type, int protocol)
{
    if (family == AF_CAN && settings()->has_can)
        return (int)with_errno(forward(SOCKET, -1, 0, type, protocol, type & (SOCK_CLOEXEC | SOCK_NONBLOCK)));
    return REAL(socket)(family, type, protocol);
}

HOOK(int, bind, int fd, const void *address, socklen_t size)
{
    FORWARD(SYS_BIND, address, size, 0, 0, 0);
    return REAL(bind)(fd, address, size);
}

HOOK(int, connect, int fd, const void *address, socklen_t size)
{
    FORWARD(SYS_CONNECT, address, size, 0, 0, 0);
    return REAL(connect)(fd, address, size);
}

HOOK(int, listen, int fd, int backlog)
{
    FORWARD(SYS_LISTEN, backlog, 0, 0, 0, 0);
    return REAL(listen)(fd, backlog);
}

HOOK(int, shutdown, int fd, int how)
{
    FORWARD(SYS_SHUTDOWN, how, 0, 0, 0, 0);
    return REAL(shutdown)(fd, how);
}

HOOK(int, getsockname, int fd, void *address, socklen_t *size)
{
    FORWARD(SYS_GETSOCKNAME, address, size, 0, 0, 0);
    return REAL(getsockname)(fd, address, size);
}

HOOK(int, getpeername, int fd, void *address, socklen_t *size)
{
    FORWARD(SYS_GETPEERNAME, address, size, 0, 0, 0);
    return REAL(getpeername)(fd, address, size);
}

HOOK(int, setsockopt, int fd, int level, int option, const void *value, socklen_t size)
{
    FORWARD(SYS_SETSOCKOPT, level, option, value, size, 0);
    return REAL(setsockopt)(fd, level, option, value, size);
}

HOOK(int, getsockopt, int fd, int level, int option, void *value, socklen_t *size)
{
    FORWARD(SYS_GETSOCKOPT, level, option, value, size, 0);
    return REAL(getsockopt)(fd, level, option, value, size);
}

HOOK(ssize_t, sendto, int fd, const void *data, size_t size, int flags, const void *to, socklen_t to_size)
{
    FORWARD(SYS_SENDTO, data, size, flags, to, to_size);
    return REAL(sendto)(fd, data, size, flags, to, to_size);
}

HOOK(ssize_t, recvfrom, int fd, void *buffer, size_t size, int flags, void *from, socklen_t *from_size)
{
    FORWARD(SYS_RECVFROM, buffer, size, flags, from, from_size);
    return REAL(recvfrom)(fd, buffer, size, flags, from, from_size);
}

HOOK(ssize_t, send, int fd, const void *data, size_t size, int flags)
{
    FORWARD(SYS_SENDTO, data, size, flags, 0, 0);
    return REAL(send)(fd, data, size, flags);
}

HOOK(ssize_t, recv, int fd, void *buffer, size_t size, int flags)
{
    FORWARD(SYS_RECVFROM, buffer, size, flags, 0, 0);
    return REAL(recv)(fd, buffer, size, flags);
}

HOOK(ssize_t, __recv_chk, int fd, void *buffer, size_t size, size_t room, int flags)
{
    return size <= room ? hook_recv(fd, buffer, size, flags) : REAL(__recv_chk)(fd, buffer, size, room, flags);
}

HOOK(ssize_t, __recvfrom_chk, int fd, void *buffer, size_t size, size_t room, int flags, void *from, socklen_t *from_size)
{
    if (size <= room)
        return hook_recvfrom(fd, buffer, size, flags, from, from_size);
    return REAL(__recvfrom_chk)(fd, buffer, size, room, flags, from, from_size);
}

HOOK(ssize_t, sendmsg, int fd, const struct msghdr *message, int flags)
{
    FORWARD(SYS_SENDMSG, message, flags, 0, 0, 0);
    return REAL(sendmsg)(fd, message, flags);
}

HOOK(ssize_t, recvmsg, int fd, struct msghdr *message, int flags)
{
    FORWARD(SYS_RECVMSG, message, flags, 0, 0, 0);
    return REAL(recvmsg)(fd, message, flags);
}

HOOK(int, sendmmsg, int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    FORWARD(SYS_SENDMMSG, messages, count, flags, 0, 0);
    return REAL(sendmmsg)(fd, messages, count, flags);
}

HOOK(int, recvmmsg, int fd, struct mmsghdr *messages, unsigned count, int flags, struct timespec *timeout)
{
    FORWARD(SYS_RECVMMSG, messages, count, flags, timeout, 0);
    return REAL(recvmmsg)(fd, messages, count, flags, timeout);
}

/* A thread can be cancelled in the C library's recv(), and not in syscall(). */
ssize_t peek_past_the_hooks(int fd)
{
    return REAL(recv)(fd, &(char){0}, 1, MSG_PEEK);
}

/* Any socket takes these requests. Gives -EBADF for all others, and for an interface of the machine's own. */
long about_interface(unsigned long request, void *argument)
{
    bool has_ifreq = request >= SIOCGIFNAME && request < SIOCGIFNAME + 0x40;
    return has_ifreq && settings()->has_can ? forward(IOCTL, -1, 0, request, WIDE(argument), 0) : -EBADF;
}

/* The C library's own do not call ioctl() through the hook. */
HOOK(unsigned, if_nametoindex, const char *name)
{
    struct ifreq request = {0};
    strncpy(request.ifr_name, name, IFNAMSIZ - 1);
    bool is_ours = strlen(name) < IFNAMSIZ && about_interface(SIOCGIFINDEX, &request) == 0;
    return is_ours ? (unsigned)request.ifr_ifindex : REAL(if_nametoindex)(name);
}

HOOK(char *, if_indextoname, unsigned index, char *name)
{
    struct ifreq request = {.ifr_ifindex = (int)index};
    bool is_ours = about_interface(SIOCGIFNAME, &request) == 0;
    return is_ours ? strcpy(name, request.ifr_name) : REAL(if_indextoname)(index, name);
}

/* A signal handler may be the first to call these, and looking a symbol up is not safe there. */
__attribute__((constructor)) static void look_up_early(void)
{
    int before = errno;
    hook_send(-1, NULL, 0, 0);
    hook_recv(-1, NULL, 0, 0);
    peek_past_the_hooks(-1);
    errno = before;
}
