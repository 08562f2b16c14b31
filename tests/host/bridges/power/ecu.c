/* A DLPA3000's host that says "boot", raises PROJ_ON and polls every 10 ms. Its arguments choose what else it does. */
#define _GNU_SOURCE
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/spi/spidev.h>
#include <linux/watchdog.h>
#include <pthread.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <time.h>

#include "dlpemu_posix.h"

static char **arguments;

static int has(const char *mode)
{
    for (char **each = arguments; *each; each++)
        if (!strcmp(*each, mode))
            return 1;
    return 0;
}

static void say(const char *text) { (void)!write(1, text, strlen(text)); }
static void on_signal(int number) { say(number == SIGTERM ? "" : "signal\n"), _exit(0); }

static void *sleep_for_ever(void *unused)
{
    for (;;)
        usleep(7000);
    return unused;
}

/* A thread, a child that waits for it to go, and a daemon. */
static void start_family(void)
{
    int ends[2];
    char byte;
    pthread_t thread;
    (void)!pipe(ends);
    if (!fork()) {
        close(ends[1]), (void)!read(ends[0], &byte, 1);
        _exit(has("quiet_orphan") ? 0 : (say("orphan\n"), 0));
    }
    if (!fork()) {
        if (setsid(), fork())
            _exit(0);
        sleep_for_ever(NULL);
    }
    pthread_create(&thread, NULL, sleep_for_ever, NULL);
}

/* Counts to 3 in a file, a step every 10 ms, and exits with 1 if it finds that file damaged. */
static void count_in_store(void)
{
    char text[16] = "";
    int file, count = 0;
    (void)!chdir(getenv("DLPEMU_RUN_DIR"));
    if ((file = open("count", O_RDONLY)) >= 0 && (read(file, text, 15) < 0 || sscanf(text, "count %d.", &count) != 1))
        exit(1);
    if (count < 3) {
        file = open(has("in_place") ? "count" : "new", O_WRONLY | O_CREAT | O_TRUNC, 0600);
        dprintf(file, "count %d.", count + 1), close(file);
        if (!has("in_place"))
            rename("new", "count");
    }
}

static int open_watchdog(void)
{
    int watchdog = open("/dev/watchdog", O_WRONLY), status, timeout = 1;
    ioctl(watchdog, WDIOC_GETBOOTSTATUS, &status);
    say(status & WDIOF_CARDRESET ? "by the watchdog\n" : "");
    ioctl(watchdog, WDIOC_SETTIMEOUT, &timeout);
    if (has("magic"))
        (void)!write(watchdog, "V", 1);
    if (has("closes"))
        close(watchdog), watchdog = -1;
    if (has("deadlocks") && !status)
        pause();
    return watchdog;
}

static void on_the_c_client(void)
{
    struct dlpemu link;
    uint8_t bytes[1000] = {0};
    dlpemu_posix_open(&link, NULL);
    dlpemu_set_pin(&link, "dlpa3000.PROJ_ON", 1);
    dlpemu_select(&link, "dlpa3000.spi");
    dlpemu_configure(&link, 0, 100000);
    for (;;) {
        dlpemu_spi(&link, bytes, NULL, has("long") ? 100 : 2);
        dlpemu_delay_us(&link, has("sleepy") ? 1000000 : 10000);
    }
}

int main(int count, char **words)
{
    struct gpiohandle_request line = {.lines = 1, .flags = GPIOHANDLE_REQUEST_OUTPUT, .default_values = {1}};
    static unsigned char bytes[100];
    struct spi_ioc_transfer transfer = {.tx_buf = (long)bytes, .len = 2, .speed_hz = 100000};
    int spi, i2c, watchdog;
    arguments = words + (count > 0);
    for (int number = 1; number < 32; number++)
        if (number != SIGCHLD && number != SIGCONT)
            signal(number, on_signal);
    say("boot\n");
    if (has("clocks")) {
        struct timespec up;
        clock_gettime(CLOCK_MONOTONIC, &up);
        dprintf(1, "%ld %ld\n", (long)up.tv_sec, (long)time(NULL) % 100);
    }
    if (has("client"))
        on_the_c_client();
    if (has("family"))
        start_family();
    watchdog = has("watchdog") ? open_watchdog() : -1;
    ioctl(open("/dev/gpiochip0", O_RDWR), GPIO_GET_LINEHANDLE_IOCTL, &line);
    spi = open("/dev/spidev2.0", O_RDWR), i2c = open("/dev/i2c-2", O_RDWR);
    ioctl(i2c, I2C_SLAVE, 0x50);
    bytes[0] = has("writes") ? 0x84 : 0; /* SW1_IDAC's low byte */
    for (transfer.len = has("long") ? sizeof bytes : 2;; usleep(10000)) {
        if (has("i2c"))
            (void)!read(i2c, bytes, sizeof bytes);
        else
            ioctl(spi, SPI_IOC_MESSAGE(1), &transfer);
        if (watchdog >= 0)
            ioctl(watchdog, WDIOC_KEEPALIVE, 0);
        if (has("store"))
            count_in_store();
    }
}
