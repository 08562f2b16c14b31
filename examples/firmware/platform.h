/* All that the firmware needs from the machine that it runs on. */
#ifndef PLATFORM_H
#define PLATFORM_H

#include <stddef.h>
#include <stdint.h>

int firmware_main(void);

int platform_send(void *context, const uint8_t *data, size_t size);
int platform_receive(void *context, uint8_t *data, size_t size);
void platform_print(const char *text);
__attribute__((noreturn)) void platform_exit(int code);

#endif
