/* The preloaded library. It only forwards: what a call on a node means is decided in the server.
 *
 * hook_*.c stand in front of the C library, and pass on whatever is not ours. Under them, paths.c tells which
 * paths are ours, and under that, link.c carries calls to the server. Only a hook sets errno: all else returns -errno.
 */
#ifndef DLPEMU_LIBRARY_H
#define DLPEMU_LIBRARY_H

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A hook has a C name of its own, so that it cannot clash with the C library's inline or renamed forms. */
#define HOOK(type, name, ...) \
    __attribute__((visibility("default"))) type hook_##name(__VA_ARGS__) __asm__(#name); \
    type hook_##name(__VA_ARGS__)
#define ALIAS(other, name) \
    __attribute__((visibility("default"), alias(#name))) __typeof__(hook_##name) hook_##other __asm__(#other)
#define REAL(name) \
    ({ \
        static void *found; \
        (__typeof__(&hook_##name))(found ? found : (found = dlsym(RTLD_NEXT, #name))); \
    })
/* The argument that may follow `last`. */
#define OPTIONAL(type, last) \
    ({ \
        va_list rest; \
        va_start(rest, last); \
        type value = va_arg(rest, type); \
        va_end(rest); \
        value; \
    })

static inline long with_errno(long result)
{
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

/* link.c. The numbers are those of protocols/linux/calls.py. */

enum op { OPEN = 1, STAT, PATH, READ, WRITE, SEEK, IOCTL, FLOCK, LOCK, WRITABLE, SOCKET, SET_BLOCKING, SOCKET_CALL };
enum { SOCKET_ARGUMENTS = 5 };
#define NO_OFFSET (-1)

struct settings {
    const char *host, *port, *stand_ins;
    const char *claims[256]; /* up to a NULL */
    bool has_can;            /* else CAN sockets are the machine's own */
};

const struct settings *settings(void);
uint32_t handle_of(int fd);
long forward(enum op op, int fd, uint32_t handle, uint64_t a, uint64_t b, uint64_t c);

/* hook_sockets.c */

long about_interface(unsigned long request, void *argument);
ssize_t peek_past_the_hooks(int fd);

/* paths.c */

#define PLACE_MAX 1024

struct place {
    const char *path;         /* as the server knows it: the end of `stand_in` */
    char stand_in[PLACE_MAX]; /* a real file or folder, which serves the calls that only look */
};

bool is_ours(int directory, const char *path, int flags, struct place *place);
long look_up(const struct place *place);
bool path_of(int fd, char path[PLACE_MAX]);
const char *as_the_program_knows_it(const char *path);

#endif
