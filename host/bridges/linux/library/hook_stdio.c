/* stdio, which opens, reads and writes from inside the C library, where no hook sees it. */
#include "library.h"

#include <sys/mman.h>

/* Every stream reaches its descriptor through a table of functions, so four of those become ours. That also covers
 * streams that exist before we are asked, such as a standard output that is, or later becomes, a node. */

enum { TABLE_SIZE = 21, LINE_BUFFERED = 0x200 };
static ssize_t (*file_read)(FILE *, void *, ssize_t), (*file_write)(FILE *, const void *, ssize_t);
static off_t (*file_seek)(FILE *, off_t, int);
static int (*file_allocate)(FILE *);

static ssize_t stream_read(FILE *stream, void *buffer, ssize_t size)
{
    return handle_of(stream->_fileno) ? read(stream->_fileno, buffer, size) : file_read(stream, buffer, size);
}

/* Returns how much was written before any error. */
static ssize_t write_all(int fd, const char *data, ssize_t size)
{
    ssize_t done = 0, more;
    while (done < size && (more = write(fd, data + done, size - done)) > 0)
        done += more;
    return done;
}

static ssize_t stream_write(FILE *stream, const void *data, ssize_t size)
{
    if (!handle_of(stream->_fileno))
        return file_write(stream, data, size);
    ssize_t done = write_all(stream->_fileno, data, size);
    stream->_offset = -1; /* not known */
    if (done < size)
        stream->_flags |= _IO_ERR_SEEN;
    return done;
}

static off_t stream_seek(FILE *stream, off_t offset, int whence)
{
    return handle_of(stream->_fileno) ? lseek(stream->_fileno, offset, whence) : file_seek(stream, offset, whence);
}

/* A terminal's stream is line buffered. */
static int stream_allocate(FILE *stream)
{
    int before = errno;
    if (handle_of(stream->_fileno) && isatty(stream->_fileno))
        stream->_flags |= LINE_BUFFERED;
    errno = before;
    return file_allocate(stream);
}

static void take_over(void **table)
{
    uintptr_t start = (uintptr_t)table & -sysconf(_SC_PAGESIZE);
    if (!table || mprotect((void *)start, (uintptr_t)(table + TABLE_SIZE) - start, PROT_READ | PROT_WRITE) < 0)
        return;
    for (void **entry = table; entry < table + TABLE_SIZE; entry++) {
        if (*entry && *entry == file_read)
            *entry = stream_read;
        else if (*entry && *entry == file_write)
            *entry = stream_write;
        else if (*entry && *entry == file_seek)
            *entry = stream_seek;
        else if (*entry && *entry == file_allocate)
            *entry = stream_allocate;
    }
}

__attribute__((constructor)) static void take_over_streams(void)
{
    file_read = dlsym(RTLD_NEXT, "_IO_file_read");
    file_write = dlsym(RTLD_NEXT, "_IO_file_write");
    file_seek = dlsym(RTLD_NEXT, "_IO_file_seek");
    file_allocate = dlsym(RTLD_NEXT, "_IO_file_doallocate");
    take_over(dlsym(RTLD_NEXT, "_IO_file_jumps"));
    take_over(dlsym(RTLD_NEXT, "_IO_wfile_jumps"));
}

/* The C library opens /dev/null in the node's place, and the node then takes over that descriptor. */
static FILE *put_node_under(FILE *stream, const char *path, const char *mode)
{
    int close_on_exec = strchr(mode, 'e') ? O_CLOEXEC : 0;
    int fd = stream ? open(path, strchr(mode, '+') ? O_RDWR : *mode == 'r' ? O_RDONLY : O_WRONLY) : -1;
    int error = errno;
    if (fd >= 0)
        dup3(fd, fileno(stream), close_on_exec), close(fd);
    else if (stream)
        close(fileno(stream));
    errno = error;
    return fd >= 0 ? stream : NULL;
}

HOOK(FILE *, fopen, const char *path, const char *mode)
{
    if (!is_ours(AT_FDCWD, path, 0, &(struct place){0}))
        return REAL(fopen)(path, mode);
    FILE *stream = REAL(fopen)("/dev/null", mode);
    if (!stream || put_node_under(stream, path, mode))
        return stream;
    int error = errno;
    fclose(stream);
    errno = error;
    return NULL;
}

HOOK(FILE *, freopen, const char *path, const char *mode, FILE *stream)
{
    if (!is_ours(AT_FDCWD, path, 0, &(struct place){0}))
        return REAL(freopen)(path, mode, stream);
    return put_node_under(REAL(freopen)("/dev/null", mode, stream), path, mode);
}

ALIAS(fopen64, fopen);
ALIAS(freopen64, freopen);

/* From glibc 2.37 on, these use no stream. */
HOOK(int, __vdprintf_chk, int fd, int strictness, const char *format, va_list arguments)
{
    char *text;
    if (!handle_of(fd))
        return REAL(__vdprintf_chk)(fd, strictness, format, arguments);
    int size = vasprintf(&text, format, arguments);
    if (size < 0)
        return -1;
    bool whole = write_all(fd, text, size) == size;
    free(text);
    return whole ? size : -1;
}

#define PRINT(strictness) \
    va_list rest; \
    va_start(rest, format); \
    int size = hook___vdprintf_chk(fd, strictness, format, rest); \
    va_end(rest); \
    return size

HOOK(int, vdprintf, int fd, const char *format, va_list rest) { return hook___vdprintf_chk(fd, 0, format, rest); }
HOOK(int, dprintf, int fd, const char *format, ...) { PRINT(0); }
HOOK(int, __dprintf_chk, int fd, int strictness, const char *format, ...) { PRINT(strictness); }

/* The child would open the machine's own device. */
HOOK(int, posix_spawn_file_actions_addopen, void *actions, int fd, const char *path, int flags, mode_t mode)
{
    if (!is_ours(AT_FDCWD, path, 0, &(struct place){0}))
        return REAL(posix_spawn_file_actions_addopen)(actions, fd, path, flags, mode);
    fprintf(stderr, "dlpemu: %s: open it and use posix_spawn_file_actions_adddup2, or use --supervise\n", path);
    return ENOTSUP;
}
