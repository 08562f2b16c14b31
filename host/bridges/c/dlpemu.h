/* dlpemu's link protocol for firmware: C99, no allocation, no operating system, no C library.
 *
 * Give it two functions that move bytes to and from a dlpemu TCP port or pty:
 *
 *     struct dlpemu link = DLPEMU_LINK(uart_send, uart_receive, NULL);
 *     uint8_t frame[2] = {0x00, 0x00};
 *
 *     dlpemu_select(&link, "dlpa3000.spi");
 *     dlpemu_spi(&link, frame, frame, sizeof frame);
 *
 * On Linux or macOS, dlpemu_posix.h has those two functions ready, and on Windows dlpemu_winsock.h.
 *
 * Every call returns DLPEMU_OK or another status, and after a refusal link.reason says why.
 *
 * SPDX-License-Identifier: MIT
 */
#ifndef DLPEMU_H
#define DLPEMU_H

#include <stddef.h>
#include <stdint.h>

#ifndef DLPEMU_REASON_SIZE
#define DLPEMU_REASON_SIZE 96
#endif

enum dlpemu_status {
    DLPEMU_OK = 0,
    DLPEMU_REFUSED = 1, /* malformed, unknown or impossible; nothing changed */
    DLPEMU_NAK = 2,     /* an I2C address or data byte was not acknowledged */
    DLPEMU_BUSY = 3,    /* another client holds the chip select or the I2C bus */
    DLPEMU_TIMEOUT = 4, /* the pin did not reach its level in time, or nothing came on the channel */
    DLPEMU_LOST = 5     /* send or receive failed, or the reply made no sense; the link is out of step */
};

enum dlpemu_trigger { DLPEMU_FALLING = 1, DLPEMU_RISING = 2, DLPEMU_BOTH = 3 };

struct dlpemu;

/* A pin's interrupt. Make one with DLPEMU_EDGE, and give it to dlpemu_watch(). */
struct dlpemu_edge {
    const char *pin;
    enum dlpemu_trigger trigger;
    void (*handler)(struct dlpemu *link, struct dlpemu_edge *edge);
    void *context;
    uint64_t time;  /* for the handler: the board time of the latest edge, in ns */
    uint32_t count; /* how many edges this run of the handler stands for */
    uint8_t level;  /* the level after the latest edge */
    uint32_t pending_;
    struct dlpemu_edge *next_;
};

#define DLPEMU_EDGE(pin, trigger, handler, context) {pin, trigger, handler, context, 0, 0, 0, 0, NULL}
#define DLPEMU_NEVER (~(uint64_t)0)

enum dlpemu_can_flag { DLPEMU_CAN_EXTENDED = 1, DLPEMU_CAN_FD = 2, DLPEMU_CAN_BRS = 4, DLPEMU_CAN_REMOTE = 8 };

struct dlpemu_can_frame {
    uint32_t id;
    uint8_t flags; /* any of dlpemu_can_flag */
    uint8_t size;  /* in bytes, also with FD */
    uint8_t data[64];
    uint64_t time; /* of a received frame: the board time at which it ended, in ns */
};

/* Make one with DLPEMU_LINK. */
struct dlpemu {
    /* Each moves exactly `size` bytes, never 0, and returns 0; anything else is a failure. */
    int (*send)(void *context, const uint8_t *data, size_t size);
    int (*receive)(void *context, uint8_t *data, size_t size);
    void *context;
    char reason[DLPEMU_REASON_SIZE];
    struct dlpemu_edge *edges_;
    int in_handler_;
};

#define DLPEMU_LINK(send, receive, context) {send, receive, context, "", NULL, 0}

/* Names that end in _ are not for users. */

#define DLPEMU_MAX_BODY_ 0xFFFFu
#define DLPEMU_MAX_NAME_ 64u
#define DLPEMU_CHANGE_ 0x80

enum dlpemu_kind_ {
    DLPEMU_SPI_ = 0x01,
    DLPEMU_SPI_HOLD_ = 0x02,
    DLPEMU_I2C_ = 0x03,
    DLPEMU_SELECT_ = 0x05,
    DLPEMU_CONFIGURE_ = 0x06,
    DLPEMU_SET_PIN_ = 0x08,
    DLPEMU_GET_PIN_ = 0x09,
    DLPEMU_WAIT_PIN_ = 0x0A,
    DLPEMU_SUBSCRIBE_ = 0x0B,
    DLPEMU_ADVANCE_ = 0x0C,
    DLPEMU_ADVANCE_TO_ = 0x12,
    DLPEMU_I2C_START_ = 0x18,
    DLPEMU_I2C_WRITE_ = 0x19,
    DLPEMU_I2C_READ_ = 0x1A,
    DLPEMU_I2C_STOP_ = 0x1B,
    DLPEMU_CHANNEL_OPEN_ = 0x28,
    DLPEMU_SERIAL_WRITE_ = 0x29,
    DLPEMU_SERIAL_READ_ = 0x2A,
    DLPEMU_CAN_SEND_ = 0x2B,
    DLPEMU_CAN_RECEIVE_ = 0x2C
};

/* Some of a body. With no data it is that many zeros. */
struct dlpemu_part_ {
    const void *data;
    size_t size;
};

static inline void dlpemu_put_(uint8_t *to, size_t size, uint64_t value)
{
    for (; size; value >>= 8)
        to[--size] = (uint8_t)value;
}

static inline uint64_t dlpemu_get_time_(const uint8_t *from)
{
    uint64_t time = 0;
    size_t i;
    for (i = 0; i < 8; i++)
        time = time << 8 | from[i];
    return time;
}

static inline struct dlpemu_part_ dlpemu_bytes_(const void *data, size_t size)
{
    struct dlpemu_part_ part;
    part.data = data;
    part.size = size;
    return part;
}

static inline struct dlpemu_part_ dlpemu_text_(const char *text)
{
    const volatile char *end = text; /* volatile, or the compiler would call strlen */
    size_t size = 0;
    while (*end++)
        size++;
    return dlpemu_bytes_(text, size);
}

static inline enum dlpemu_status dlpemu_fail_(struct dlpemu *link, enum dlpemu_status status, const char *reason)
{
    size_t i;
    for (i = 0; reason[i] && i < sizeof link->reason - 1; i++)
        link->reason[i] = reason[i];
    link->reason[i] = '\0';
    return status;
}

/* A short request goes out in one call of send, for TCP may hold a second piece back for tens of milliseconds. */
static inline int dlpemu_send_(struct dlpemu *link, enum dlpemu_kind_ kind, size_t size,
                               const struct dlpemu_part_ *parts, size_t count)
{
    uint8_t chunk[64];
    size_t used = 3, i;
    chunk[0] = (uint8_t)kind;
    dlpemu_put_(chunk + 1, 2, size);
    for (; count; count--, parts++) {
        const volatile uint8_t *data = (const uint8_t *)parts->data; /* volatile, or the compiler would call memcpy */
        for (i = 0; i < parts->size; i++) {
            if (used == sizeof chunk) {
                if (link->send(link->context, chunk, used))
                    return -1;
                used = 0;
                if (data)
                    break;
            }
            chunk[used++] = data ? data[i] : 0;
        }
        if (i < parts->size && link->send(link->context, (const uint8_t *)parts->data + i, parts->size - i))
            return -1;
    }
    return used ? link->send(link->context, chunk, used) : 0;
}

/* With nowhere to put them, the bytes are dropped. */
static inline int dlpemu_receive_(struct dlpemu *link, uint8_t *to, size_t left)
{
    uint8_t scrap[16];
    while (left) {
        size_t size = to || left < sizeof scrap ? left : sizeof scrap;
        if (link->receive(link->context, to ? to : scrap, size))
            return -1;
        left -= size;
    }
    return 0;
}

static inline int dlpemu_is_named_(const char *name, const uint8_t *text, size_t size)
{
    for (; size && *name && (uint8_t)*name == *text; size--)
        name++, text++;
    return !size && !*name;
}

/* Take in a change, such as "10000000 dlpa3000.INT_Z 0", and mark the edges that it triggers. */
static inline int dlpemu_change_(struct dlpemu *link, size_t size)
{
    uint8_t text[20 + 1 + DLPEMU_MAX_NAME_ + 2], level;
    uint64_t time = 0;
    size_t at;
    struct dlpemu_edge *edge;
    if (size > sizeof text || dlpemu_receive_(link, text, size))
        return -1;
    for (at = 0; at < size && text[at] != ' '; at++)
        time = time * 10u + (uint8_t)(text[at] - '0');
    if (at + 3 > size)
        return -1;
    level = text[size - 1] != '0';
    for (edge = link->edges_; edge; edge = edge->next_) {
        if (dlpemu_is_named_(edge->pin, text + at + 1, size - at - 3) &&
            (edge->trigger & (level ? DLPEMU_RISING : DLPEMU_FALLING))) {
            edge->time = time;
            edge->level = level;
            edge->pending_++;
        }
    }
    return 0;
}

/* With `got`, the reply may be shorter than expected. */
static inline enum dlpemu_status dlpemu_reply_(struct dlpemu *link, uint8_t *reply, size_t expected, size_t *got)
{
    uint8_t header[3];
    size_t size, kept;
    do {
        if (dlpemu_receive_(link, header, sizeof header))
            return dlpemu_fail_(link, DLPEMU_LOST, "no reply came");
        size = (size_t)header[1] << 8 | header[2];
    } while (header[0] == DLPEMU_CHANGE_ && dlpemu_change_(link, size) == 0);
    if (header[0] > DLPEMU_TIMEOUT || (header[0] == DLPEMU_OK && (got ? size > expected : size != expected)))
        return dlpemu_fail_(link, DLPEMU_LOST, "the reply does not fit the request");
    kept = header[0] == DLPEMU_OK ? 0 : size < sizeof link->reason ? size : sizeof link->reason - 1;
    link->reason[kept] = '\0';
    if (dlpemu_receive_(link, (uint8_t *)link->reason, kept) ||
        dlpemu_receive_(link, header[0] == DLPEMU_OK ? reply : NULL, size - kept))
        return dlpemu_fail_(link, DLPEMU_LOST, "the reply was cut short");
    if (got && header[0] == DLPEMU_OK)
        *got = size;
    return (enum dlpemu_status)header[0];
}

static inline enum dlpemu_status dlpemu_exchange_(struct dlpemu *link, enum dlpemu_kind_ kind,
                                                  const struct dlpemu_part_ *parts, size_t count, uint8_t *reply,
                                                  size_t expected, size_t *got)
{
    size_t size = 0, i;
    for (i = 0; i < count && parts[i].size <= DLPEMU_MAX_BODY_ - size; i++)
        size += parts[i].size;
    if (i < count || expected >> 8 >> 8)
        return dlpemu_fail_(link, DLPEMU_REFUSED, "a request carries at most 65535 bytes");
    if (dlpemu_send_(link, kind, size, parts, count))
        return dlpemu_fail_(link, DLPEMU_LOST, "the request could not be sent");
    return dlpemu_reply_(link, reply, expected, got);
}

static inline enum dlpemu_status dlpemu_request_(struct dlpemu *link, enum dlpemu_kind_ kind,
                                                 const struct dlpemu_part_ *parts, size_t count, uint8_t *reply,
                                                 size_t expected)
{
    return dlpemu_exchange_(link, kind, parts, count, reply, expected, NULL);
}

/* Ports */

/* Choose the port for the calls that follow, such as "dlpc230.spi". A chip's own TCP port starts selected. */
static inline enum dlpemu_status dlpemu_select(struct dlpemu *link, const char *port)
{
    struct dlpemu_part_ part = dlpemu_text_(port);
    return dlpemu_request_(link, DLPEMU_SELECT_, &part, 1, NULL, 0);
}

/* Set the SPI mode and the clock rate, which the board holds against the data sheet. 0 Hz is the usual rate. */
static inline enum dlpemu_status dlpemu_configure(struct dlpemu *link, uint8_t mode, uint32_t hz)
{
    uint8_t body[5];
    struct dlpemu_part_ part;
    body[0] = mode;
    dlpemu_put_(body + 1, 4, hz);
    part = dlpemu_bytes_(body, sizeof body);
    return dlpemu_request_(link, DLPEMU_CONFIGURE_, &part, 1, NULL, 0);
}

/* Clock bytes out and in, then release chip select. `mosi` may be NULL for zeros, and `miso` NULL or `mosi`. */
static inline enum dlpemu_status dlpemu_spi(struct dlpemu *link, const uint8_t *mosi, uint8_t *miso, size_t size)
{
    struct dlpemu_part_ part = dlpemu_bytes_(mosi, size);
    return dlpemu_request_(link, DLPEMU_SPI_, &part, 1, miso, size);
}

/* The same, but chip select stays low. dlpemu_spi() of no bytes releases it. */
static inline enum dlpemu_status dlpemu_spi_hold(struct dlpemu *link, const uint8_t *mosi, uint8_t *miso, size_t size)
{
    struct dlpemu_part_ part = dlpemu_bytes_(mosi, size);
    return dlpemu_request_(link, DLPEMU_SPI_HOLD_, &part, 1, miso, size);
}

/* Write to a 7-bit address, then read after a repeated start. Either size may be 0; both 0 probes the address. */
static inline enum dlpemu_status dlpemu_i2c(struct dlpemu *link, uint8_t address, const uint8_t *out, size_t out_size,
                                            uint8_t *in, size_t in_size)
{
    uint8_t writing[3], reading[3];
    struct dlpemu_part_ parts[3];
    if (address > 0x7F)
        return dlpemu_fail_(link, DLPEMU_REFUSED, "an I2C address has 7 bits");
    writing[0] = (uint8_t)(address << 1);
    reading[0] = (uint8_t)(address << 1 | 1);
    dlpemu_put_(writing + 1, 2, out_size);
    dlpemu_put_(reading + 1, 2, in_size);
    parts[0] = dlpemu_bytes_(writing, out_size || !in_size ? sizeof writing : 0);
    parts[1] = dlpemu_bytes_(out, out_size);
    parts[2] = dlpemu_bytes_(reading, in_size ? sizeof reading : 0);
    return dlpemu_request_(link, DLPEMU_I2C_, parts, 3, in, in_size);
}

/* I2C byte by byte. The link holds the bus from a start until dlpemu_i2c_stop(), also after DLPEMU_NAK. */

static inline enum dlpemu_status dlpemu_i2c_send_(struct dlpemu *link, enum dlpemu_kind_ kind, uint8_t byte,
                                                  const char *nak)
{
    uint8_t acknowledged = 0;
    struct dlpemu_part_ part = dlpemu_bytes_(&byte, 1);
    enum dlpemu_status status = dlpemu_request_(link, kind, &part, 1, &acknowledged, 1);
    return status == DLPEMU_OK && !acknowledged ? dlpemu_fail_(link, DLPEMU_NAK, nak) : status;
}

/* A start or a repeated start, with a 7-bit address. */
static inline enum dlpemu_status dlpemu_i2c_start(struct dlpemu *link, uint8_t address, int reading)
{
    if (address > 0x7F)
        return dlpemu_fail_(link, DLPEMU_REFUSED, "an I2C address has 7 bits");
    return dlpemu_i2c_send_(link, DLPEMU_I2C_START_, (uint8_t)(address << 1 | (reading != 0)),
                            "address was not acknowledged");
}

static inline enum dlpemu_status dlpemu_i2c_write(struct dlpemu *link, uint8_t byte)
{
    return dlpemu_i2c_send_(link, DLPEMU_I2C_WRITE_, byte, "data byte was not acknowledged");
}

static inline enum dlpemu_status dlpemu_i2c_read(struct dlpemu *link, uint8_t *byte)
{
    return dlpemu_request_(link, DLPEMU_I2C_READ_, NULL, 0, byte, 1);
}

static inline enum dlpemu_status dlpemu_i2c_stop(struct dlpemu *link)
{
    return dlpemu_request_(link, DLPEMU_I2C_STOP_, NULL, 0, NULL, 0);
}

/* Pins, named CHIP.PIN */

static inline enum dlpemu_status dlpemu_set_pin(struct dlpemu *link, const char *pin, int level)
{
    uint8_t high = level != 0;
    struct dlpemu_part_ parts[2];
    parts[0] = dlpemu_bytes_(&high, 1);
    parts[1] = dlpemu_text_(pin);
    return dlpemu_request_(link, DLPEMU_SET_PIN_, parts, 2, NULL, 0);
}

static inline enum dlpemu_status dlpemu_get_pin(struct dlpemu *link, const char *pin, uint8_t *level)
{
    struct dlpemu_part_ part = dlpemu_text_(pin);
    return dlpemu_request_(link, DLPEMU_GET_PIN_, &part, 1, level, 1);
}

/* Let board time run until the pin has this level, or give DLPEMU_TIMEOUT. */
static inline enum dlpemu_status dlpemu_wait_pin(struct dlpemu *link, const char *pin, int level, uint32_t timeout_us)
{
    uint8_t fields[9];
    struct dlpemu_part_ parts[2];
    fields[0] = level != 0;
    dlpemu_put_(fields + 1, 8, (uint64_t)timeout_us * 1000u);
    parts[0] = dlpemu_bytes_(fields, sizeof fields);
    parts[1] = dlpemu_text_(pin);
    return dlpemu_request_(link, DLPEMU_WAIT_PIN_, parts, 2, NULL, 8);
}

/* Channels: the host's end of a board's serial lines and CAN buses. For a receive interrupt, watch the rising edge of
 * the pin CHANNEL.RX, such as "body.RX", which is high while input waits. */

static inline struct dlpemu_part_ dlpemu_channel_(const char *channel)
{
    struct dlpemu_part_ part = dlpemu_text_(channel);
    part.size++; /* the zero that ends it */
    return part;
}

/* Start to receive, at this baud or bit rate, which the board holds against its own. 0 is the board's. */
static inline enum dlpemu_status dlpemu_open_channel(struct dlpemu *link, const char *channel, uint32_t rate)
{
    uint8_t fields[4];
    struct dlpemu_part_ parts[2];
    dlpemu_put_(fields, sizeof fields, rate);
    parts[0] = dlpemu_channel_(channel);
    parts[1] = dlpemu_bytes_(fields, sizeof fields);
    return dlpemu_request_(link, DLPEMU_CHANNEL_OPEN_, parts, 2, NULL, 0);
}

/* Queue bytes. They leave as board time passes, and `done`, unless NULL, gets the time in ns when the last has. */
static inline enum dlpemu_status dlpemu_serial_write(struct dlpemu *link, const char *channel, const void *data,
                                                     size_t size, uint64_t *done)
{
    uint8_t reply[8];
    struct dlpemu_part_ parts[2];
    enum dlpemu_status status;
    parts[0] = dlpemu_channel_(channel);
    parts[1] = dlpemu_bytes_(data, size);
    status = dlpemu_request_(link, DLPEMU_SERIAL_WRITE_, parts, 2, reply, sizeof reply);
    if (done && status == DLPEMU_OK)
        *done = dlpemu_get_time_(reply);
    return status;
}

/* Take up to `size` bytes, and put their number in `got`. With none there, wait for one, or give DLPEMU_TIMEOUT. */
static inline enum dlpemu_status dlpemu_serial_read(struct dlpemu *link, const char *channel, void *data, size_t size,
                                                    size_t *got, uint32_t timeout_us)
{
    uint8_t fields[10];
    struct dlpemu_part_ parts[2];
    size_t most = size < DLPEMU_MAX_BODY_ ? size : DLPEMU_MAX_BODY_;
    dlpemu_put_(fields, 8, (uint64_t)timeout_us * 1000u);
    dlpemu_put_(fields + 8, 2, most);
    parts[0] = dlpemu_channel_(channel);
    parts[1] = dlpemu_bytes_(fields, sizeof fields);
    *got = 0;
    return dlpemu_exchange_(link, DLPEMU_SERIAL_READ_, parts, 2, (uint8_t *)data, most, got);
}

/* Queue a frame. DLPEMU_BUSY, with a finding, means that the queue is full or the bit rate is wrong. */
static inline enum dlpemu_status dlpemu_can_send(struct dlpemu *link, const char *channel,
                                                 const struct dlpemu_can_frame *frame)
{
    uint8_t header[6], queued = 0;
    struct dlpemu_part_ parts[3];
    enum dlpemu_status status;
    if (frame->size > sizeof frame->data)
        return dlpemu_fail_(link, DLPEMU_REFUSED, "a CAN frame has at most 64 bytes");
    dlpemu_put_(header, 4, frame->id);
    header[4] = frame->flags;
    header[5] = frame->size;
    parts[0] = dlpemu_channel_(channel);
    parts[1] = dlpemu_bytes_(header, sizeof header);
    parts[2] = dlpemu_bytes_(frame->data, frame->flags & DLPEMU_CAN_REMOTE ? 0u : frame->size);
    status = dlpemu_request_(link, DLPEMU_CAN_SEND_, parts, 3, &queued, 1);
    return status == DLPEMU_OK && !queued ? dlpemu_fail_(link, DLPEMU_BUSY, "the frame could not be queued") : status;
}

/* Take the oldest frame. With none there, wait for one, or give DLPEMU_TIMEOUT. */
static inline enum dlpemu_status dlpemu_can_receive(struct dlpemu *link, const char *channel,
                                                    struct dlpemu_can_frame *frame, uint32_t timeout_us)
{
    uint8_t timeout[8], reply[14 + sizeof frame->data];
    volatile uint8_t *data = frame->data; /* volatile, or the compiler would call memcpy */
    struct dlpemu_part_ parts[2];
    size_t got = 0, i;
    enum dlpemu_status status;
    dlpemu_put_(timeout, sizeof timeout, (uint64_t)timeout_us * 1000u);
    parts[0] = dlpemu_channel_(channel);
    parts[1] = dlpemu_bytes_(timeout, sizeof timeout);
    status = dlpemu_exchange_(link, DLPEMU_CAN_RECEIVE_, parts, 2, reply, sizeof reply, &got);
    if (status != DLPEMU_OK)
        return status;
    if (got < 14 || reply[13] > sizeof frame->data)
        return dlpemu_fail_(link, DLPEMU_LOST, "the reply does not fit the request");
    frame->time = dlpemu_get_time_(reply);
    frame->id = (uint32_t)dlpemu_get_time_(reply + 4); /* the low half of those eight bytes */
    frame->flags = reply[12];
    frame->size = reply[13];
    for (i = 14; i < got; i++)
        data[i - 14] = reply[i];
    return DLPEMU_OK;
}

/* Time */

static inline enum dlpemu_status dlpemu_time_request_(struct dlpemu *link, enum dlpemu_kind_ kind, uint64_t time,
                                                      uint8_t *reply, size_t expected)
{
    uint8_t body[8];
    struct dlpemu_part_ part;
    dlpemu_put_(body, sizeof body, time);
    part = dlpemu_bytes_(body, sizeof body);
    return dlpemu_request_(link, kind, &part, 1, reply, expected);
}

/* Move board time on at once, and run no handler. `now`, unless NULL, gets the new board time in ns. */
static inline enum dlpemu_status dlpemu_advance(struct dlpemu *link, uint64_t nanoseconds, uint64_t *now)
{
    uint8_t reply[8];
    enum dlpemu_status status = dlpemu_time_request_(link, DLPEMU_ADVANCE_, nanoseconds, reply, sizeof reply);
    if (now && status == DLPEMU_OK)
        *now = dlpemu_get_time_(reply);
    return status;
}

static inline enum dlpemu_status dlpemu_delay_us(struct dlpemu *link, uint32_t microseconds)
{
    return dlpemu_advance(link, (uint64_t)microseconds * 1000u, NULL);
}

/* The board time in ns. Asking does not move it. */
static inline enum dlpemu_status dlpemu_now(struct dlpemu *link, uint64_t *now)
{
    return dlpemu_advance(link, 0, now);
}

/* Edges. Handlers run only inside dlpemu_advance_to() and dlpemu_sleep_us(), one at a time, and may use the link.
 * An edge that comes during any other call stays pending until then, like a masked interrupt. */

static inline void dlpemu_unwatch(struct dlpemu *link, struct dlpemu_edge *edge)
{
    struct dlpemu_edge **place = &link->edges_;
    while (*place && *place != edge)
        place = &(*place)->next_;
    if (*place)
        *place = edge->next_;
}

/* The link keeps `edge` until dlpemu_unwatch(). Of several that are pending, the one watched first runs first. */
static inline enum dlpemu_status dlpemu_watch(struct dlpemu *link, struct dlpemu_edge *edge)
{
    const uint8_t under_this_name = 2;
    struct dlpemu_part_ parts[2];
    struct dlpemu_edge **place = &link->edges_;
    enum dlpemu_status status;
    parts[0] = dlpemu_bytes_(&under_this_name, 1);
    parts[1] = dlpemu_text_(edge->pin);
    if (parts[1].size > DLPEMU_MAX_NAME_)
        return dlpemu_fail_(link, DLPEMU_REFUSED, "a watched pin's name has at most 64 characters");
    dlpemu_unwatch(link, edge);
    status = dlpemu_get_pin(link, edge->pin, &edge->level); /* which refuses a signal that is not a pin */
    if (status == DLPEMU_OK)
        status = dlpemu_request_(link, DLPEMU_SUBSCRIBE_, parts, 2, NULL, 1);
    if (status != DLPEMU_OK)
        return status;
    edge->pending_ = 0;
    edge->next_ = NULL;
    while (*place)
        place = &(*place)->next_;
    *place = edge;
    return DLPEMU_OK;
}

/* The edge whose handler should run now, if any. */
static inline struct dlpemu_edge *dlpemu_pending_(struct dlpemu *link)
{
    struct dlpemu_edge *edge = link->in_handler_ ? NULL : link->edges_;
    while (edge && !edge->pending_)
        edge = edge->next_;
    return edge;
}

/* Sleep until this board time in ns or until a handler has run, like WFI. With a time of 0 it only runs what is
 * pending. Unless NULL, `now` gets the time reached, and `next_due` a time before which the board, left alone,
 * changes no pin, or DLPEMU_NEVER. On the real clock it takes wall time. */
static inline enum dlpemu_status dlpemu_advance_to(struct dlpemu *link, uint64_t time, uint64_t *now,
                                                   uint64_t *next_due)
{
    uint8_t reply[16];
    struct dlpemu_edge *edge;
    do {
        enum dlpemu_status status;
        while ((edge = dlpemu_pending_(link)) != NULL) {
            edge->count = edge->pending_;
            edge->pending_ = 0;
            link->in_handler_ = 1;
            edge->handler(link, edge);
            link->in_handler_ = 0;
            time = 0; /* the sleep is over, and the request below only asks the time */
        }
        status = dlpemu_time_request_(link, DLPEMU_ADVANCE_TO_, time, reply, sizeof reply);
        if (status != DLPEMU_OK)
            return status;
    } while (dlpemu_pending_(link) || dlpemu_get_time_(reply) < time);
    if (now)
        *now = dlpemu_get_time_(reply);
    if (next_due)
        *next_due = dlpemu_get_time_(reply + 8);
    return DLPEMU_OK;
}

/* Sleep the whole time, and run each handler at the time of its edge. On the real clock it takes wall time. */
static inline enum dlpemu_status dlpemu_sleep_us(struct dlpemu *link, uint32_t microseconds)
{
    uint64_t now = 0;
    enum dlpemu_status status = dlpemu_advance_to(link, 0, &now, NULL);
    uint64_t end = now + (uint64_t)microseconds * 1000u;
    while (status == DLPEMU_OK && now < end)
        status = dlpemu_advance_to(link, end, &now, NULL);
    return status;
}

#endif
