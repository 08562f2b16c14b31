/* A head-up display's manager, as it would run on the vehicle's Linux processor.
 *
 * It shows the picture, follows the ambient light ten times a second, watches the DMD's temperature, and brings the
 * picture back after any failure. SIGTERM shuts the display down in order. If there is a can0, it takes the ignition
 * and the brightness from there, and reports its trouble codes there, in the messages of body.dbc. It keeps the
 * codes in systemd's $STATE_DIRECTORY or else in $DLPEMU_RUN_DIR, which is all that it knows of dlpemu.
 *
 * `hud --bug NAME` plants one of the mistakes that such programs have; search for bug(" to see them.
 * The op-codes of dimming, temperature and the two clears are dlpemu's guesses: take yours from TI's guide.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/can/bcm.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <linux/watchdog.h>
#include <net/if.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { PRE_FETCH = 0x01, ACTIVATE = 0x02, OPERATING_MODE = 0x03, SOURCE_SELECT = 0x05, DIMMING = 0x50 };
enum { TEMPERATURE = 0xB5, SHORT_STATUS = 0xC0, ERROR_HISTORY = 0xC1, CLEAR_STATUS = 0xC2, CLEAR_HISTORY = 0xC3 };
enum { DISPLAY = 1, TEST_PATTERN = 1 }; /* in commands */
enum { IN_BOOT = 0, IN_DISPLAY = 2 };   /* in Short Status */
enum { PROJ_ON_LINE = 0, HOST_IRQ_LINE = 1 };
enum { DAY = 0xC000, TUNNEL = 0x1000, TRIES = 3 };
enum { HUD_REQUEST = 0x100, HUD_STATUS = 0x200, PICTURE_LOST = 4000 };

struct status {
    bool initialized, busy, has_data, shut_down, has_errors;
    uint8_t mode, tag;
};

static int spi, proj_on, host_irq, store = -1, watchdog = -1;
static const char *planted = "";
static volatile sig_atomic_t stopping;
static long level_sent = -1;

static struct {
    int socket; /* -1 with no bus */
    bool ignition, showing;
    uint8_t percent, codes;
    uint16_t last_code;
} vehicle = {.socket = -1, .ignition = true};

static bool bug(const char *name)
{
    return !strcmp(planted, name);
}

static long now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void sleep_us(long microseconds)
{
    struct timespec left = {microseconds / 1000000, microseconds % 1000000 * 1000};
    while (nanosleep(&left, &left) < 0)
        continue;
}

static int checked(int result, const char *what)
{
    if (result < 0) {
        perror(what);
        exit(2);
    }
    return result;
}

/* The store. A new file takes the old one's place in one step, so the power may fail at any time. */

static void load_codes(void)
{
    const char *folder = getenv("STATE_DIRECTORY") ? getenv("STATE_DIRECTORY") : getenv("DLPEMU_RUN_DIR");
    uint8_t saved[3];
    if (!folder)
        return;
    store = checked(open(folder, O_RDONLY | O_DIRECTORY), folder);
    int file = openat(store, "codes", O_RDONLY);
    if (file < 0)
        return;
    if (read(file, saved, sizeof saved) == sizeof saved) {
        vehicle.codes = saved[0];
        vehicle.last_code = saved[1] | saved[2] << 8;
    }
    close(file);
}

static void save_codes(void)
{
    uint8_t saved[] = {vehicle.codes, vehicle.last_code & 0xFF, vehicle.last_code >> 8};
    const char *name = bug("rewrites-in-place") ? "codes" : "codes.new";
    if (store < 0)
        return;
    int file = checked(openat(store, name, O_WRONLY | O_CREAT | O_TRUNC, 0644), name);
    checked(write(file, saved, sizeof saved), name);
    checked(fsync(file), name);
    close(file);
    checked(renameat(store, name, store, "codes"), "codes");
    checked(fsync(store), "codes");
}

/* The watchdog, if there is one */

static void start_watchdog(void)
{
    if (access("/dev/watchdog", W_OK))
        return;
    watchdog = checked(open("/dev/watchdog", O_WRONLY), "/dev/watchdog");
    checked(ioctl(watchdog, WDIOC_SETTIMEOUT, &(int){3}), "watchdog");
}

/* After a "V", closing it stops it. */
static void feed_watchdog(const char *text)
{
    if (watchdog >= 0)
        checked(write(watchdog, text, 1), "watchdog");
}

/* The vehicle. Linux's broadcast manager repeats our status, and wakes us only when the request changes. */

struct can_task {
    struct bcm_msg_head head;
    struct can_frame frame;
};

static void tell_vehicle(uint32_t flags)
{
    uint16_t code = vehicle.last_code;
    struct can_task status = {
        {.opcode = TX_SETUP, .flags = flags, .ival2 = {0, 10000}, .can_id = HUD_STATUS, .nframes = 1},
        {.can_id = HUD_STATUS, .can_dlc = 4, .data = {vehicle.showing, vehicle.codes, code & 0xFF, code >> 8}},
    };
    if (vehicle.socket >= 0)
        checked(write(vehicle.socket, &status, sizeof status), "CAN");
}

static void join_vehicle(void)
{
    struct sockaddr_can bus = {.can_family = AF_CAN, .can_ifindex = if_nametoindex("can0")};
    struct can_task request = {{.opcode = RX_SETUP, .can_id = HUD_REQUEST, .nframes = 1}, {.data = {0xFF, 0xFF}}};
    if (!bus.can_ifindex)
        return;
    vehicle.socket = checked(socket(PF_CAN, SOCK_DGRAM | SOCK_NONBLOCK, CAN_BCM), "CAN");
    vehicle.ignition = false;
    load_codes();
    checked(connect(vehicle.socket, (struct sockaddr *)&bus, sizeof bus), "can0");
    checked(write(vehicle.socket, &request, sizeof request), "CAN");
    tell_vehicle(SETTIMER | STARTTIMER);
}

static void hear_vehicle(void)
{
    struct can_task request;
    while (read(vehicle.socket, &request, sizeof request) == sizeof request) {
        vehicle.ignition = request.frame.data[0] == 1;
        vehicle.percent = request.frame.data[1] < 100 ? request.frame.data[1] : 100;
    }
}

static void report_showing(bool showing)
{
    if (showing != vehicle.showing) {
        vehicle.showing = showing;
        tell_vehicle(0);
    }
}

static void report_code(uint16_t code)
{
    printf("%ld ms: error %d\n", now_ms(), code);
    if (bug("keeps-quiet"))
        return;
    vehicle.last_code = code;
    vehicle.codes += vehicle.codes < 0xFF;
    save_codes();
    tell_vehicle(0);
}

/* The host port */

static uint8_t crc(const uint8_t *data, size_t size)
{
    uint8_t value = 0xFF;
    while (size--) {
        value ^= *data++;
        for (int bit = 0; bit < 8; bit++)
            value = value & 0x80 ? (value << 1) ^ 0x07 : value << 1;
    }
    return value;
}

static bool is_intact(const uint8_t *data, size_t size)
{
    return crc(data, size) == data[size] || bug("ignore-crc");
}

/* Sends a short frame, and clocks `reply_size` bytes in. The reply runs one byte behind. Returns the frame's tag. */
static uint8_t exchange(uint8_t opcode, const uint8_t *data, uint8_t size, uint8_t *reply, size_t reply_size)
{
    static uint8_t tag;
    uint8_t out[300] = {opcode, tag = tag % 0xCF + 1, size}, in[sizeof out];
    if (size)
        memcpy(out + 3, data, size);
    out[3 + size] = crc(out, 3 + size);
    size_t length = reply_size + 1 > size + 4u ? reply_size + 1 : size + 4u;
    struct spi_ioc_transfer transfer = {.tx_buf = (uintptr_t)out, .rx_buf = (uintptr_t)in, .len = length};
    checked(ioctl(spi, SPI_IOC_MESSAGE(1), &transfer), "SPI");
    memcpy(reply, in + 1, reply_size);
    return tag;
}

static bool read_status(struct status *status)
{
    uint8_t reply[8];
    exchange(SHORT_STATUS, NULL, 0, reply, sizeof reply);
    uint8_t state = reply[3];
    *status = (struct status){state & 0x01, state & 0x02, state & 0x08, state & 0x20, reply[6] >> 4, state >> 6, reply[4]};
    return reply[0] == SHORT_STATUS && is_intact(reply, 7);
}

static bool wait_until_idle(struct status *status, long timeout_ms)
{
    long deadline = now_ms() + timeout_ms;
    for (long pause = 200; !(read_status(status) && status->initialized && !status->busy); pause *= 2) {
        if (now_ms() > deadline && !bug("no-timeout"))
            return false;
        sleep_us(pause = pause < 10000 ? pause : 10000);
    }
    return true;
}

/* TI's write procedure. A command that was lost on the way does not show its tag, and is sent again. */
static bool send_command(uint8_t opcode, const uint8_t *data, uint8_t size, struct status *status)
{
    for (int try = 0; try < TRIES; try++) {
        uint8_t acknowledge[4], tag = exchange(opcode, data, size, acknowledge, sizeof acknowledge);
        if (bug("ignore-busy") && opcode == OPERATING_MODE) {
            sleep_us(1000);
            return true;
        }
        sleep_us(300);
        if (!wait_until_idle(status, opcode == OPERATING_MODE ? 500 : 100))
            return false;
        if (status->tag == tag || (opcode == CLEAR_STATUS && !status->has_errors) || bug("no-retry"))
            return true;
    }
    return false;
}

/* TI's read procedure. */
static bool read_data(const uint8_t *request, uint8_t request_size, uint8_t *data, size_t size)
{
    struct status status;
    uint8_t reply[6 + 256];
    for (int try = 0; try < TRIES; try++) {
        if (!send_command(PRE_FETCH, request, request_size, &status) || !status.has_data)
            return false;
        exchange(ACTIVATE, NULL, 0, reply, 6 + size + 1);
        if (is_intact(reply, 5) && is_intact(reply + 6, size)) {
            memcpy(data, reply + 6, size);
            return true;
        }
    }
    return false;
}

/* The display */

static bool log_errors(void)
{
    uint8_t history[1 + 62 * 4];
    if (bug("no-error-log"))
        return true;
    if (!read_data((uint8_t[]){ERROR_HISTORY}, 1, history, sizeof history))
        return false;
    for (uint8_t *entry = history + 1; entry < history + 1 + 4 * (history[0] < 62 ? history[0] : 62); entry += 4)
        report_code((entry[2] | entry[3] << 8) & 0x7FF);
    return true;
}

static bool log_and_clear_errors(void)
{
    struct status status;
    return log_errors() && send_command(CLEAR_HISTORY, NULL, 0, &status) && send_command(CLEAR_STATUS, NULL, 0, &status);
}

static void switch_power(bool on)
{
    checked(ioctl(proj_on, GPIO_V2_LINE_SET_VALUES_IOCTL, &(struct gpio_v2_line_values){on, 1}), "PROJ_ON");
}

static bool dim(long level)
{
    struct status status;
    if (level != level_sent && !send_command(DIMMING, (uint8_t[]){level & 0xFF, level >> 8}, 2, &status))
        return false;
    level_sent = level;
    return true;
}

/* With no bus, this stands for a light sensor: every minute, the road leads into a tunnel and out again. */
static long wanted_level(void)
{
    static long start;
    if (vehicle.socket >= 0)
        return vehicle.percent * 0xFFFFL / 100;
    start = start ? start : now_ms();
    long outside = labs((now_ms() - start) % 60000 - 45000) - 5000; /* ms from the tunnel's nearer end */
    return outside < 0 ? TUNNEL : outside < 1000 ? TUNNEL + (DAY - TUNNEL) * outside / 1000 : DAY;
}

static bool show_picture(void)
{
    struct status status;
    if (!bug("no-dimming-after-recovery"))
        level_sent = -1; /* a reset forgets it */
    if (!wait_until_idle(&status, 1000) || status.mode == IN_BOOT || (status.has_errors && !log_and_clear_errors()))
        return false;
    return send_command(SOURCE_SELECT, (uint8_t[]){TEST_PATTERN}, 1, &status) &&
           send_command(OPERATING_MODE, (uint8_t[]){DISPLAY}, 1, &status) && dim(wanted_level());
}

/* One round of work. Returns whether the picture is still there. */
static bool keep_picture(void)
{
    struct status status;
    static long rounds, celsius;
    uint8_t reading[3];
    if (!wait_until_idle(&status, 100) || status.shut_down || status.mode != IN_DISPLAY)
        return false;
    if (status.has_errors && !log_and_clear_errors())
        return false;
    if (rounds++ % 10 == 0) {
        if (!read_data((uint8_t[]){TEMPERATURE, 0}, 2, reading, sizeof reading))
            return false;
        celsius = (int16_t)(reading[0] | reading[1] << 8) / 256;
    }
    return dim(celsius > 95 ? wanted_level() / 2 : wanted_level());
}

/* Only PROJ_ON ends an emergency shutdown. The reset empties the Error History, so that is read first. */
static void switch_off(bool has_failed)
{
    struct status status;
    report_showing(false);
    if (wait_until_idle(&status, 100) && (status.has_errors || status.shut_down))
        log_errors();
    else if (has_failed && vehicle.socket >= 0)
        report_code(PICTURE_LOST);
    switch_power(false);
    sleep_us(bug("short-pulse") ? 5 : 100000);
}

static int request_line(int chip, unsigned line, uint64_t flags)
{
    struct gpio_v2_line_request request = {.offsets = {line}, .consumer = "hud", .num_lines = 1};
    request.config = (struct gpio_v2_line_config){.flags = flags, .num_attrs = 1};
    request.config.attrs[0].attr = (struct gpio_v2_line_attribute){.id = GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES, .values = 1};
    request.config.attrs[0].mask = 1;
    checked(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &request), "GPIO line");
    return request.fd;
}

/* Sleeps for 100 ms, or until HOST_IRQ rises or the vehicle wants something else. */
static void wait_for_news(void)
{
    struct pollfd sources[] = {{host_irq, POLLIN, 0}, {vehicle.socket, POLLIN, 0}};
    struct gpio_v2_line_event edge;
    feed_watchdog(".");
    if (poll(sources, 2, 100) <= 0)
        return;
    if (sources[0].revents && read(host_irq, &edge, sizeof edge) > 0)
        printf("%ld ms: HOST_IRQ\n", (long)(edge.timestamp_ns / 1000000));
    if (sources[1].revents)
        hear_vehicle();
}

static bool is_wanted(void)
{
    return vehicle.ignition && !stopping;
}

static void stop(int number)
{
    stopping = number;
}

int main(int count, char **arguments)
{
    planted = count == 3 && !strcmp(arguments[1], "--bug") ? arguments[2] : "";
    int chip = checked(open("/dev/gpiochip0", O_RDWR), "/dev/gpiochip0");
    spi = checked(open("/dev/spidev0.0", O_RDWR), "/dev/spidev0.0");
    checked(ioctl(spi, SPI_IOC_WR_MAX_SPEED_HZ, &(uint32_t){5000000}), "SPI rate");
    proj_on = request_line(chip, PROJ_ON_LINE, GPIO_V2_LINE_FLAG_OUTPUT);
    host_irq = request_line(chip, HOST_IRQ_LINE, GPIO_V2_LINE_FLAG_INPUT | GPIO_V2_LINE_FLAG_EDGE_RISING);
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = stop}, NULL);
    setvbuf(stdout, NULL, _IOLBF, 0);
    start_watchdog();
    join_vehicle();

    while (!stopping) {
        feed_watchdog(".");
        if (is_wanted()) {
            switch_power(true);
            for (bool showing = show_picture(); showing && is_wanted(); showing = keep_picture()) {
                report_showing(true);
                wait_for_news();
            }
        }
        if (!stopping || !bug("left-running"))
            switch_off(is_wanted());
        if (is_wanted() && bug("gives-up"))
            return 3;
        if (vehicle.socket >= 0)
            hear_vehicle();
        while (!vehicle.ignition && !stopping)
            wait_for_news();
    }
    feed_watchdog("V");
    return 0;
}
