/* Calls on a descriptor. */
#include "library.h"

#include <asm/ioctls.h>
#include <limits.h>
#include <sys/uio.h>

/* Returns from the hook if `fd` is a node. */
#define FORWARD(op, a, b, c) \
    uint32_t handle = handle_of(fd); \
    if (handle) \
    return with_errno(forward(op, fd, handle, (uint64_t)(a), (uint64_t)(b), (uint64_t)(c)))

HOOK(ssize_t, read, int fd, void *buffer, size_t size)
{
    FORWARD(READ, buffer, size, NO_OFFSET);
    return REAL(read)(fd, buffer, size);
}

HOOK(ssize_t, write, int fd, const void *buffer, size_t size)
{
    FORWARD(WRITE, buffer, size, NO_OFFSET);
    return REAL(write)(fd, buffer, size);
}

HOOK(ssize_t, pread, int fd, void *buffer, size_t size, off_t offset)
{
    FORWARD(READ, buffer, size, offset);
    return REAL(pread)(fd, buffer, size, offset);
}

HOOK(ssize_t, pwrite, int fd, const void *buffer, size_t size, off_t offset)
{
    FORWARD(WRITE, buffer, size, offset);
    return REAL(pwrite)(fd, buffer, size, offset);
}

HOOK(ssize_t, __read_chk, int fd, void *buffer, size_t size, size_t room)
{
    return size <= room ? hook_read(fd, buffer, size) : REAL(__read_chk)(fd, buffer, size, room);
}

HOOK(ssize_t, __pread_chk, int fd, void *buffer, size_t size, off_t offset, size_t room)
{
    return size <= room ? hook_pread(fd, buffer, size, offset) : REAL(__pread_chk)(fd, buffer, size, offset, room);
}

/* These drivers take a vector one part at a time. */
static ssize_t each_part(enum op op, int fd, const struct iovec *part, int count, off_t offset)
{
    ssize_t total = 0, done;
    for (uint32_t handle = handle_of(fd); count-- > 0; part++) {
        if (!part->iov_len)
            continue;
        off_t at = offset == NO_OFFSET ? offset : offset + total;
        if ((done = forward(op, fd, handle, (uint64_t)part->iov_base, part->iov_len, at)) < 0)
            return total ? total : with_errno(done);
        total += done;
        if ((size_t)done < part->iov_len)
            break;
    }
    return total;
}

#define VECTOR_HOOKS(op, readv, preadv, preadv2) \
    HOOK(ssize_t, readv, int fd, const struct iovec *parts, int count) \
    { \
        return handle_of(fd) ? each_part(op, fd, parts, count, NO_OFFSET) : REAL(readv)(fd, parts, count); \
    } \
    HOOK(ssize_t, preadv, int fd, const struct iovec *parts, int count, off_t at) \
    { \
        return handle_of(fd) ? each_part(op, fd, parts, count, at) : REAL(preadv)(fd, parts, count, at); \
    } \
    HOOK(ssize_t, preadv2, int fd, const struct iovec *parts, int count, off_t at, int flags) \
    { \
        return handle_of(fd) ? each_part(op, fd, parts, count, at) : REAL(preadv2)(fd, parts, count, at, flags); \
    }

VECTOR_HOOKS(READ, readv, preadv, preadv2)
VECTOR_HOOKS(WRITE, writev, pwritev, pwritev2)

/* Callers then fall back on read() and write(). */
HOOK(ssize_t, sendfile, int to, int from, off_t *offset, size_t size)
{
    return handle_of(to) || handle_of(from) ? with_errno(-EINVAL) : REAL(sendfile)(to, from, offset, size);
}

HOOK(ssize_t, splice, int from, off_t *from_at, int to, off_t *to_at, size_t size, unsigned flags)
{
    return handle_of(to) || handle_of(from) ? with_errno(-EINVAL) : REAL(splice)(from, from_at, to, to_at, size, flags);
}

HOOK(off_t, lseek, int fd, off_t offset, int whence)
{
    FORWARD(SEEK, offset, whence, 0);
    return REAL(lseek)(fd, offset, whence);
}

static void tell_if_blocking(int fd, bool is_blocking)
{
    uint32_t handle = handle_of(fd);
    if (handle)
        forward(SET_BLOCKING, fd, handle, is_blocking, 0, 0);
}

HOOK(int, ioctl, int fd, unsigned long request, ...)
{
    void *argument = OPTIONAL(void *, request);
    if (request != FIONBIO && request != FIOCLEX && request != FIONCLEX) { /* which no driver sees */
        FORWARD(IOCTL, request, argument, 0);
    }
    long answer = about_interface(request, argument);
    int result = answer == -EBADF ? REAL(ioctl)(fd, request, argument) : (int)with_errno(answer);
    if (request == FIONBIO && result == 0)
        tell_if_blocking(fd, !*(int *)argument);
    return result;
}

HOOK(int, flock, int fd, int operation)
{
    FORWARD(FLOCK, operation, 0, 0);
    return REAL(flock)(fd, operation);
}

HOOK(int, fcntl, int fd, int command, ...)
{
    void *argument = OPTIONAL(void *, command);
    if ((command >= F_GETLK && command <= F_SETLKW) || (command >= F_OFD_GETLK && command <= F_OFD_SETLKW)) {
        FORWARD(LOCK, command, argument, getpid());
    }
    int result = REAL(fcntl)(fd, command, argument);
    if (command == F_SETFL && result == 0)
        tell_if_blocking(fd, !((uintptr_t)argument & O_NONBLOCK));
    uint32_t handle = command == F_GETFL ? handle_of(fd) : 0;
    long access = handle ? forward(PATH, fd, handle, (uint64_t)(char[PLACE_MAX]){0}, 0, 0) : -1;
    return access < 0 ? result : (result & ~O_ACCMODE) | (int)access;
}

/* The C library's own does not call fcntl() through the hook. */
HOOK(int, lockf, int fd, int command, off_t size)
{
    if (!handle_of(fd))
        return REAL(lockf)(fd, command, size);
    struct flock lock = {.l_type = command == F_ULOCK ? F_UNLCK : F_WRLCK, .l_whence = SEEK_CUR, .l_len = size};
    int result = hook_fcntl(fd, command == F_TEST ? F_GETLK : command == F_LOCK ? F_SETLKW : F_SETLK, &lock);
    return result == 0 && command == F_TEST && lock.l_type != F_UNLCK ? (int)with_errno(-EACCES) : result;
}

ALIAS(pread64, pread);
ALIAS(pwrite64, pwrite);
ALIAS(__pread64_chk, __pread_chk);
ALIAS(preadv64, preadv);
ALIAS(pwritev64, pwritev);
ALIAS(preadv64v2, preadv2);
ALIAS(pwritev64v2, pwritev2);
ALIAS(sendfile64, sendfile);
ALIAS(lseek64, lseek);
ALIAS(fcntl64, fcntl);
ALIAS(lockf64, lockf);

/* A signal handler may be the first to call these, and looking a symbol up is not safe there. */
__attribute__((constructor)) static void look_up_early(void)
{
    int before = errno;
    hook_read(-1, NULL, 0);
    hook_write(-1, NULL, 0);
    hook_fcntl(-1, F_GETFD, NULL);
    errno = before;
}
