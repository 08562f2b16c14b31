/* A thread for a tty and one for CAN, beside a cycle of the broadcast manager. Each goes to SPI between its calls. */
#include <fcntl.h>
#include <linux/can.h>
#include <linux/can/bcm.h>
#include <net/if.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <termios.h>
#include <unistd.h>

static int spi, tty, raw;

static int can_socket(int type, int protocol, int (*attach)(int, const struct sockaddr *, socklen_t))
{
    int fd = socket(PF_CAN, type, protocol);
    struct sockaddr_can address = {.can_family = AF_CAN, .can_ifindex = if_nametoindex("can0")};
    attach(fd, (struct sockaddr *)&address, sizeof address);
    return fd;
}

/* It lasts long enough for something to come meanwhile. */
static void transfer(void)
{
    static char zeros[32];
    write(spi, zeros, sizeof zeros);
}

static void answer_text(void)
{
    char text[64];
    long size = read(tty, text, sizeof text);
    transfer();
    dprintf(tty, "GOT %ld\n", size);
    transfer();
    tcdrain(tty);
}

static void answer_frame(void)
{
    struct can_frame frame;
    read(raw, &frame, sizeof frame);
    transfer();
    frame.can_id++;
    write(raw, &frame, sizeof frame);
    transfer();
}

static void *answer_frames(void *unused)
{
    for (;;)
        answer_frame();
    return unused;
}

int main(int count, char **arguments)
{
    struct termios mode;
    struct {
        struct bcm_msg_head head;
        struct can_frame frame;
    } cycle = {{TX_SETUP, SETTIMER | STARTTIMER, .ival2 = {0, 3000}, .nframes = 1}, {.can_id = 0x300}};
    spi = open("/dev/spidev2.0", O_RDWR);
    tty = isatty(0) ? 0 : open("/dev/ttyS1", O_RDWR);
    tcgetattr(tty, &mode);
    cfmakeraw(&mode);
    cfsetspeed(&mode, B115200);
    mode.c_cc[VMIN] = 0, mode.c_cc[VTIME] = 1;
    tcsetattr(tty, TCSANOW, &mode);
    raw = can_socket(SOCK_RAW, CAN_RAW, bind);
    write(can_socket(SOCK_DGRAM, CAN_BCM, connect), &cycle, sizeof cycle);
    if (count > 1 && !strcmp(arguments[1], "threads")) {
        pthread_create(&(pthread_t){0}, NULL, answer_frames, NULL);
        for (;;)
            answer_text();
    }
    for (struct pollfd files[] = {{tty, POLLIN, 0}, {raw, POLLIN, 0}}; poll(files, 2, 7) >= 0;) {
        if (files[0].revents)
            answer_text();
        if (files[1].revents)
            answer_frame();
    }
}
