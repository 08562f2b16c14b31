/* Hosts whose threads and links could reach the board in more than one order. argv[1] names the case. */
#define _GNU_SOURCE
#include <assert.h>
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/timerfd.h>
#include <unistd.h>

static int spi;
static const char *name;
static volatile sig_atomic_t is_ending;

static void read_register(uint8_t address)
{
    uint8_t bytes[2] = {address};
    uint32_t hz = strstr(name, "slow") ? 10000 : 1000000; /* a slow one keeps the other thread waiting for 1.6 ms */
    struct spi_ioc_transfer transfer = {(uintptr_t)bytes, (uintptr_t)bytes, sizeof bytes, hz};
    assert(ioctl(spi, SPI_IOC_MESSAGE(1), &transfer) == sizeof bytes);
}

static void *poll_register(void *address)
{
    uint64_t ticks;
    int timer = strstr(name, "timerfd") ? timerfd_create(CLOCK_MONOTONIC, 0) : -1;
    timerfd_settime(timer, 0, &(struct itimerspec){{0, 10000000}, {0, 10000000}}, NULL);
    for (int round = 0; round < 5; round++) {
        assert(timer < 0 ? usleep(10000) == 0 : read(timer, &ticks, sizeof ticks) > 0);
        read_register((uintptr_t)address);
    }
    return NULL;
}

static void threads(void)
{
    pthread_t all[3];
    for (uintptr_t i = 0; i < 3; i++)
        pthread_create(&all[i], NULL, poll_register, (void *)i);
    for (int i = 0; i < 3; i++)
        pthread_join(all[i], NULL);
}

/* Sends a request on the link, and uses spidev before it takes the reply. */
static void beside_spidev(int link)
{
    uint8_t reply[5];
    for (int round = 0; round < 10; round++) {
        assert(write(link, "\x01\x00\x02\x01\x00", 5) == 5);
        read_register(0);
        assert(poll(&(struct pollfd){link, POLLIN, 0}, 1, 1) == 1 && read(link, reply, sizeof reply) == sizeof reply);
    }
}

static int connect_to_the_chip(void)
{
    int fd = socket(AF_INET, SOCK_STREAM, 0), port = atoi(strchr(getenv("DLPEMU_CONNECT"), ':') + 1);
    assert(connect(fd, &(struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}}, 16) == 0);
    assert(write(fd, "\x05\x00\x0c" "dlpa3000.spi", 15) == 15 && read(fd, (char[3]){0}, 3) == 3); /* SELECT */
    return fd;
}

static void end(int number)
{
    is_ending = number;
}

/* It wakes at the very instant of --until, and logs its shutdown. */
static void until_ended(void)
{
    signal(SIGTERM, end);
    for (int round = 0; !is_ending; round++) {
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){1000, round * 10000000}, NULL);
        read_register(0);
    }
    for (uint8_t step = 1; step < 4; step++) {
        assert(write(1, "shutting down\n", 14) == 14 && usleep(1000) == 0);
        read_register(step);
    }
}

int main(int count, char **arguments)
{
    name = arguments[count - 1];
    spi = open("/dev/spidev2.0", O_RDWR);
    if (strstr(name, "threads"))
        threads();
    else if (!strcmp(name, "pty"))
        beside_spidev(open("link", O_RDWR | O_NOCTTY));
    else if (!strcmp(name, "tcp"))
        beside_spidev(connect_to_the_chip());
    else
        until_ended();
}
