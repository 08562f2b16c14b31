/* A stand-in for libusb 1.0. It only forwards: what a transfer means is decided in the server.
 *
 * loader.c puts it in the place of the real library. devices.c, transfers.c and absent.c are libusb's functions,
 * and link.c carries their requests. The types have the layout of libusb's, so that it builds without libusb.h.
 */
#ifndef DLPEMU_USB_H
#define DLPEMU_USB_H

#define _GNU_SOURCE
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

/* A function leaves out its last arguments where it has no use for them. */
#define API __attribute__((visibility("default")))
#define UNUSED __attribute__((unused))

enum error {
    IO = -1, INVALID_PARAM = -2, ACCESS = -3, NO_DEVICE = -4, NOT_FOUND = -5, BUSY = -6, TIMEOUT = -7, OVERFLOW = -8,
    PIPE = -9, INTERRUPTED = -10, NO_MEM = -11, NOT_SUPPORTED = -12
};

/* link.c. The numbers and the layout are those of protocols/ftdi.py. */

enum op { ATTACH = 1, CLAIM, RELEASE, CONTROL, BULK };
enum { TO_HOST = 0x80, MOST_AT_ONCE = 127 * 512 /* bytes: whole packets that fit in a frame */ };

struct setup {
    uint8_t kind; /* bmRequestType, or a bulk transfer's endpoint */
    uint8_t request;
    uint16_t value, index, length;
};

/* libusb_device_handle: one connection to the server. */
struct handle {
    int socket;
    pthread_mutex_t lock;
    _Atomic bool is_halted; /* by a refused transfer with a callback, until the next control transfer */
};

int dial(struct handle *handle);
void hang_up(struct handle *handle);
int forward(struct handle *handle, enum op op, struct setup setup, void *data, uint32_t *wait);

/* transfers.c */

API int libusb_control_transfer(struct handle *handle, uint8_t kind, uint8_t request, uint16_t value, uint16_t index,
                                void *data, uint16_t length, unsigned timeout);
void forget_transfers_of(struct handle *handle);

#endif
