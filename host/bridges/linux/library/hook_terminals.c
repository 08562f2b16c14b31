/* termios, whose functions in the C library do not call ioctl() through the hook. */
#include "library.h"

#include <sys/ioctl.h>
#include <termios.h>

/* Linux's struct termios2, which its own header cannot declare beside <termios.h>. */
struct settings2 {
    uint32_t iflag, oflag, cflag, lflag;
    uint8_t line, cc[19];
    uint32_t ispeed, ospeed;
};
#define GET2 _IOR('T', 0x2A, struct settings2)
#define SET2 _IOW('T', 0x2B, struct settings2)
enum { OTHER_RATE = 0x1000 };
#define INPUT_RATE_0 0x80000000u /* a flag of the C library's own */

HOOK(int, tcgetattr, int fd, struct termios *mode)
{
    struct settings2 got;
    if (!handle_of(fd))
        return REAL(tcgetattr)(fd, mode);
    if (ioctl(fd, GET2, &got) < 0)
        return -1;
    *mode = (struct termios){.c_iflag = got.iflag, .c_oflag = got.oflag, .c_cflag = got.cflag, .c_lflag = got.lflag};
    mode->c_ispeed = got.ispeed, mode->c_ospeed = got.ospeed;
    memcpy(mode->c_cc, got.cc, sizeof got.cc);
    return 0;
}

HOOK(int, tcsetattr, int fd, int when, const struct termios *mode)
{
    if (!handle_of(fd) || when < TCSANOW || when > TCSAFLUSH)
        return REAL(tcsetattr)(fd, when, mode);
    struct settings2 wanted = {
        mode->c_iflag & ~INPUT_RATE_0, mode->c_oflag, mode->c_cflag, mode->c_lflag, 0, {0}, mode->c_ispeed, mode->c_ospeed};
    memcpy(wanted.cc, mode->c_cc, sizeof wanted.cc);
    /* Before glibc 2.42, cfsetospeed() leaves a code there, and not a rate. */
    return ioctl(fd, (mode->c_ospeed == OTHER_RATE ? TCSETS : SET2) + when, &wanted);
}

HOOK(int, isatty, int fd) { return handle_of(fd) ? hook_tcgetattr(fd, &(struct termios){0}) == 0 : REAL(isatty)(fd); }
HOOK(int, tcdrain, int fd) { return handle_of(fd) ? ioctl(fd, TCSBRK, 1L) : REAL(tcdrain)(fd); }
HOOK(int, tcflush, int fd, int which) { return ioctl(fd, TCFLSH, (long)which); }
HOOK(int, tcflow, int fd, int action) { return ioctl(fd, TCXONC, (long)action); }

HOOK(int, tcsendbreak, int fd, int ms)
{
    return handle_of(fd) ? ioctl(fd, TCSBRKP, ms > 0 ? (ms + 99L) / 100 : 0L) : REAL(tcsendbreak)(fd, ms);
}
