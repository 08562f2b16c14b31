/* A head-up display's manager on an STM32F405. It knows nothing of dlpemu.
 *
 * It shows the picture, checks it ten times a second and when HOST_IRQ rises, and brings it back after any failure.
 * If a CAN bus is fitted, it takes the ignition and the brightness from there, and reports its trouble codes there.
 * It keeps those in the flash.
 * `make CFLAGS=-DFORGET_DIMMING`, `-DKEEP_QUIET` or `-DREWRITE_IN_PLACE` plants a mistake for a campaign to find.
 * The op-codes of dimming and the two clears are dlpemu's guesses: take yours from TI's guide.
 */
#include <string.h>

#include "platform.h"

enum { PRE_FETCH = 0x01, ACTIVATE = 0x02, OPERATING_MODE = 0x03, SOURCE_SELECT = 0x05, DIMMING = 0x50 };
enum { SHORT_STATUS = 0xC0, ERROR_HISTORY = 0xC1, CLEAR_STATUS = 0xC2, CLEAR_HISTORY = 0xC3 };
enum { DISPLAY = 1, TEST_PATTERN = 1 }; /* in commands */
enum { IN_BOOT = 0, IN_DISPLAY = 2 };   /* in Short Status */
enum { LEVEL = 0xC000, TRIES = 3, MOST_ERRORS = 62, HISTORY_SIZE = 1 + 4 * MOST_ERRORS };
enum { HUD_REQUEST = 0x100, HUD_STATUS = 0x200, PICTURE_LOST = 4000 }; /* as in ../hud/body.dbc */

static struct {
    bool initialized, busy, has_data, shut_down, has_errors;
    uint8_t mode, tag;
} status;

static volatile struct {
    bool ignition, showing;
    uint8_t codes;
    uint16_t level, last_code;
} vehicle = {.ignition = true, .level = LEVEL};

static int32_t level_sent;
static uint8_t received[1 + 6 + HISTORY_SIZE + 1];
static const uint8_t *const reply = received + 1; /* it runs one byte behind */

static void report(const char *text)
{
    print_number(now_ms);
    print(" ms: ");
    print(text);
}

/* The store. Each code is added as one word, with its inverse, so a word that the power cut short is passed over. */

static size_t words_used;

static void count_code(uint16_t code)
{
    vehicle.last_code = code;
    vehicle.codes += vehicle.codes < 0xFF;
}

static void load_codes(void)
{
    for (uint32_t word; words_used < STORE_WORDS && (word = STORE[words_used]) != UINT32_MAX; words_used++)
        if (((word ^ word >> 16) & 0xFFFF) == 0xFFFF)
            count_code(word & 0xFFFF);
}

/* A full store takes no more, until a workshop erases it. */
static void save_code(uint16_t code)
{
    uint32_t word = code | ~(uint32_t)code << 16;
#ifdef REWRITE_IN_PLACE
    store_erase();
    for (words_used = 0; words_used < vehicle.codes; words_used++)
        store_program(words_used, word);
#endif
    if (words_used < STORE_WORDS)
        store_program(words_used++, word);
}

/* The vehicle. The platform calls the first two from its interrupts. */

void on_can_frame(uint16_t id, const uint8_t *data)
{
    if (id == HUD_REQUEST) {
        vehicle.ignition = data[0] == 1;
        vehicle.level = (data[1] < 100 ? data[1] : 100) * 0xFFFF / 100;
    }
}

void every_10_ms(void)
{
    uint16_t code = vehicle.last_code;
    can_send(HUD_STATUS, (uint8_t[]){vehicle.showing, vehicle.codes, code & 0xFF, code >> 8});
}

static void report_code(uint16_t code)
{
    report("error ");
    print_number(code);
    print("\n");
#ifdef KEEP_QUIET
    return;
#endif
    if (has_can())
        save_code(code);
    count_code(code);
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
    return crc(data, size) == data[size];
}

/* Sends a short frame, and clocks `reply_size` bytes into `reply`. Returns the frame's tag. */
static uint8_t exchange(uint8_t opcode, const uint8_t *data, uint8_t size, size_t reply_size)
{
    static uint8_t tag;
    uint8_t frame[sizeof received] = {opcode, tag = tag % 0xCF + 1, size};
    if (size)
        memcpy(frame + 3, data, size);
    frame[3 + size] = crc(frame, 3 + size);
    spi_exchange(frame, received, reply_size + 1 > size + 4u ? reply_size + 1 : size + 4u);
    return tag;
}

static bool read_status(void)
{
    exchange(SHORT_STATUS, NULL, 0, 8);
    status.initialized = reply[3] & 0x01;
    status.busy = reply[3] & 0x02;
    status.has_data = reply[3] & 0x08;
    status.shut_down = reply[3] & 0x20;
    status.mode = reply[3] >> 6;
    status.tag = reply[4];
    status.has_errors = reply[6] >> 4;
    return reply[0] == SHORT_STATUS && is_intact(reply, 7);
}

static bool wait_until_idle(uint32_t timeout_ms)
{
    uint32_t start = now_ms;
    for (uint32_t pause = 1; !(read_status() && status.initialized && !status.busy); pause = pause < 16 ? 2 * pause : 16) {
        if (now_ms - start > timeout_ms)
            return false;
        sleep_ms(pause);
    }
    return true;
}

/* TI's write procedure. A command that was lost on the way does not show its tag, and is sent again. */
static bool send_command(uint8_t opcode, const uint8_t *data, uint8_t size)
{
    for (int try = 0; try < TRIES; try++) {
        uint8_t tag = exchange(opcode, data, size, 4);
        sleep_ms(1);
        if (!wait_until_idle(opcode == OPERATING_MODE ? 500 : 100))
            return false;
        if (status.tag == tag || (opcode == CLEAR_STATUS && !status.has_errors))
            return true;
    }
    return false;
}

/* TI's read procedure, for the Error History. */
static bool log_errors(void)
{
    const uint8_t *history = reply + 6;
    for (int try = 0; try < TRIES; try++) {
        if (!send_command(PRE_FETCH, (uint8_t[]){ERROR_HISTORY}, 1) || !status.has_data)
            return false;
        exchange(ACTIVATE, NULL, 0, 6 + HISTORY_SIZE + 1);
        if (!is_intact(reply, 5) || !is_intact(history, HISTORY_SIZE))
            continue;
        for (int n = 0; n < history[0] && n < MOST_ERRORS; n++)
            report_code((history[4 * n + 3] | history[4 * n + 4] << 8) & 0x7FF);
        return true;
    }
    return false;
}

/* The display */

static bool clear_any_errors(void)
{
    return !status.has_errors || (log_errors() && send_command(CLEAR_HISTORY, NULL, 0) && send_command(CLEAR_STATUS, NULL, 0));
}

static bool dim(void)
{
    uint16_t level = vehicle.level;
    if (level != level_sent && !send_command(DIMMING, (uint8_t[]){level & 0xFF, level >> 8}, 2))
        return false;
    level_sent = level;
    return true;
}

static bool show_picture(void)
{
#ifndef FORGET_DIMMING
    level_sent = -1; /* a reset forgets it */
#endif
    return wait_until_idle(1000) && status.mode != IN_BOOT && clear_any_errors() &&
           send_command(SOURCE_SELECT, (uint8_t[]){TEST_PATTERN}, 1) &&
           send_command(OPERATING_MODE, (uint8_t[]){DISPLAY}, 1) && dim();
}

static bool is_picture_there(void)
{
    return wait_until_idle(100) && !status.shut_down && status.mode == IN_DISPLAY && clear_any_errors();
}

static void keep_picture(void)
{
    report("showing\n");
    vehicle.showing = true;
    while (vehicle.ignition && is_picture_there() && dim()) {
        feed_watchdog();
        for (int waited = 0; waited < 100 && !host_irq_rose; waited++)
            sleep_ms(1);
        if (host_irq_rose)
            report("HOST_IRQ\n");
        host_irq_rose = false;
    }
    vehicle.showing = false;
}

/* Only PROJ_ON ends an emergency shutdown. The reset empties the Error History, so that is read first. */
static void switch_off(bool has_failed)
{
    if (wait_until_idle(100) && (status.has_errors || status.shut_down))
        log_errors();
    else if (has_failed && has_can())
        report_code(PICTURE_LOST);
    switch_power(false);
    sleep_ms(100);
    host_irq_rose = false;
}

int main(void)
{
    platform_start();
    if (was_reset_by_watchdog())
        report("reset by the watchdog\n");
    if (has_can()) {
        vehicle.ignition = false;
        load_codes();
        can_start();
    }
    for (;;) {
        feed_watchdog();
        bool was_wanted = vehicle.ignition;
        if (was_wanted) {
            switch_power(true);
            if (show_picture())
                keep_picture();
        }
        switch_off(was_wanted && vehicle.ignition);
        for (; !vehicle.ignition; sleep_ms(1))
            feed_watchdog();
    }
}
