/* What the display's manager needs of the microcontroller. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

extern volatile uint32_t now_ms;
extern volatile bool host_irq_rose;

void platform_start(void);
bool was_reset_by_watchdog(void);
void feed_watchdog(void);
void sleep_ms(uint32_t duration);
void switch_power(bool on);
void spi_exchange(const uint8_t *out, uint8_t *in, size_t size);
void print(const char *text);
void print_number(uint32_t number);
bool has_can(void);
void can_start(void);
void can_send(uint16_t id, const uint8_t data[4]);

/* Sector 3 of the flash, which lies well past the code. An erased word has every bit set. */
enum { STORE_WORDS = 4096 };
#define STORE ((const volatile uint32_t *)0x0800C000)
void store_program(size_t index, uint32_t word);
void store_erase(void);

/* What the manager gives it. Both are called from interrupts, once CAN has been started. */
void on_can_frame(uint16_t id, const uint8_t *data);
void every_10_ms(void);
