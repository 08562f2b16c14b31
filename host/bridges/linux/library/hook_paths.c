/* Calls on a path. The server says whether one of ours exists; if the call only looks, a stand-in then serves it. */
#include "library.h"

#include <limits.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

/* Swaps `path` for its stand-in, and leaves the device's number in `device`. Returns `failed` if it does not exist. */
#define REDIRECT(directory, flags, failed) \
    struct place place; \
    long device = 0; \
    if (is_ours(directory, path, flags, &place) && (path = place.stand_in, device = with_errno(look_up(&place))) < 0) \
    return failed

HOOK(int, openat, int directory, const char *path, int flags, ...)
{
    mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? OPTIONAL(mode_t, flags) : 0;
    struct place place;
    if (is_ours(directory, path, flags & O_NOFOLLOW ? AT_SYMLINK_NOFOLLOW : 0, &place)) {
        bool only_looks = flags & (O_PATH | O_DIRECTORY) || (flags & O_CREAT && flags & O_EXCL);
        long result = only_looks ? look_up(&place) : forward(OPEN, -1, 0, (uint64_t)place.path, strlen(place.path), flags);
        if (only_looks ? result < 0 : result != -EISDIR)
            return (int)with_errno(result);
        path = place.stand_in;
    }
    int fd = REAL(openat)(directory, path, flags, mode);
    if (fd < 0 && errno == ENOENT && !strncmp(path, "/dev/", 5) && !strchr(path + 5, '/') && settings()->claims[0])
        forward(OPEN, -1, 0, (uint64_t)path, strlen(path), flags); /* the server says which nodes there are */
    return fd;
}

HOOK(int, open, const char *path, int flags, ...) { return hook_openat(AT_FDCWD, path, flags, OPTIONAL(mode_t, flags)); }
HOOK(int, __open_2, const char *path, int flags) { return hook_openat(AT_FDCWD, path, flags, 0); }
HOOK(int, __openat_2, int directory, const char *path, int flags) { return hook_openat(directory, path, flags, 0); }
HOOK(int, creat, const char *path, mode_t mode) { return hook_open(path, O_WRONLY | O_CREAT | O_TRUNC, mode); }

/* It is the system call in every C library, though only newer ones export it by this name. */
HOOK(int, fstatat, int directory, const char *path, struct stat *status, int flags)
{
    REDIRECT(directory, flags, -1);
    int result = REAL(fstatat) ? REAL(fstatat)(directory, path, status, flags)
                               : (int)syscall(SYS_newfstatat, directory, path, status, flags);
    if (result == 0 && device)
        status->st_mode = S_IFCHR | 0666, status->st_rdev = device;
    return result;
}

HOOK(int, stat, const char *path, struct stat *status) { return hook_fstatat(AT_FDCWD, path, status, 0); }
HOOK(int, lstat, const char *path, struct stat *out) { return hook_fstatat(AT_FDCWD, path, out, AT_SYMLINK_NOFOLLOW); }
HOOK(int, fstat, int fd, struct stat *status) { return hook_fstatat(fd < 0 ? -1 : fd, "", status, AT_EMPTY_PATH); }

/* Programs built before glibc 2.33 call these. */
#define VERSION __attribute__((unused)) int version
HOOK(int, __xstat, VERSION, const char *path, struct stat *status) { return hook_stat(path, status); }
HOOK(int, __lxstat, VERSION, const char *path, struct stat *status) { return hook_lstat(path, status); }
HOOK(int, __fxstat, VERSION, int fd, struct stat *status) { return hook_fstat(fd, status); }
HOOK(int, __fxstatat, VERSION, int at, const char *path, struct stat *status, int flags)
{
    return hook_fstatat(at, path, status, flags);
}

HOOK(int, statx, int directory, const char *path, int flags, unsigned mask, struct statx *status)
{
    REDIRECT(directory, flags, -1);
    int result = REAL(statx)(directory, path, flags, mask, status);
    if (result == 0 && device) {
        status->stx_mode = S_IFCHR | 0666;
        status->stx_rdev_major = major(device), status->stx_rdev_minor = minor(device);
    }
    return result;
}

#define LOOKS(type, name, directory, flags, arguments, ...) \
    HOOK(type, name, __VA_ARGS__) \
    { \
        REDIRECT(directory, flags, -1); \
        return REAL(name) arguments; \
    }
#define NOFOLLOW AT_SYMLINK_NOFOLLOW

LOOKS(int, access, AT_FDCWD, 0, (path, mode), const char *path, int mode)
LOOKS(int, euidaccess, AT_FDCWD, 0, (path, mode), const char *path, int mode)
LOOKS(int, faccessat, at, flags, (at, path, mode, flags), int at, const char *path, int mode, int flags)
LOOKS(int, chdir, AT_FDCWD, 0, (path), const char *path)
LOOKS(ssize_t, readlink, AT_FDCWD, NOFOLLOW, (path, out, size), const char *path, char *out, size_t size)
LOOKS(ssize_t, readlinkat, at, NOFOLLOW, (at, path, out, size), int at, const char *path, char *out, size_t size)
/* `ls -l` asks for these. */
LOOKS(ssize_t, getxattr, AT_FDCWD, 0, (path, name, out, size), const char *path, char *name, void *out, size_t size)
LOOKS(ssize_t, lgetxattr, AT_FDCWD, NOFOLLOW, (path, name, out, size), const char *path, char *name, void *out, size_t size)
LOOKS(ssize_t, listxattr, AT_FDCWD, 0, (path, out, size), const char *path, char *out, size_t size)
LOOKS(ssize_t, llistxattr, AT_FDCWD, NOFOLLOW, (path, out, size), const char *path, char *out, size_t size)

HOOK(char *, realpath, const char *path, char *resolved)
{
    REDIRECT(AT_FDCWD, 0, NULL);
    /* Before glibc 2.36, dlsym finds an old realpath that cannot allocate. */
    char *real = resolved ? REAL(realpath)(path, resolved) : canonicalize_file_name(path);
    const char *known = real ? as_the_program_knows_it(real) : NULL;
    return known ? memmove(real, known, strlen(known) + 1) : NULL;
}

HOOK(char *, __realpath_chk, const char *path, char *resolved, size_t room)
{
    return room >= PATH_MAX ? hook_realpath(path, resolved) : REAL(__realpath_chk)(path, resolved, room);
}

ALIAS(openat64, openat);
ALIAS(open64, open);
ALIAS(__open64_2, __open_2);
ALIAS(__openat64_2, __openat_2);
ALIAS(creat64, creat);
ALIAS(fstatat64, fstatat);
ALIAS(stat64, stat);
ALIAS(lstat64, lstat);
ALIAS(fstat64, fstat);
ALIAS(__xstat64, __xstat);
ALIAS(__lxstat64, __lxstat);
ALIAS(__fxstat64, __fxstat);
ALIAS(__fxstatat64, __fxstatat);
ALIAS(eaccess, euidaccess);
