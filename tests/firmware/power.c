/* Firmware for a host that loses power or hangs. */
#include "cases.h"

#define RCC_CSR WORD(0x40023874)
#define RTC_BKP0R WORD(0x40002850)
#define IWDG_KR WORD(0x40003000)
#define IWDG_RLR WORD(0x40003008)
#define UNUSED_RAM WORD(0x20010000)
#define SECTOR_3 ((reg *)0x0800C000)

static void nothing(void) {}

static void poll(int bytes, int has_watchdog)
{
    GPIOB->BSRR = 1 << PROJ_ON, GPIOB->MODER |= OUTPUT << 2 * PROJ_ON;
    SPI1->CR1 = 0x344 | 7 << 3; /* 62.5 kHz */
    handler = nothing, WORD(0xE000E014) = 160000 - 1, WORD(0xE000E010) = 7;
    for (;; WFI()) {
        select();
        for (int byte = 0; byte < bytes; byte++) {
            SPI1->DR = 0;
            UNTIL(SPI1->SR & 1);
            count = SPI1->DR;
        }
        UNTIL(!(SPI1->SR & 0x80));
        deselect();
        if (has_watchdog)
            IWDG_KR = 0xAAAA;
    }
}

/* Says the reset flags, and whether the RAM and a backup register are as it left them. */
static void say_how_it_came_up(void)
{
    PWR_CR |= 1 << 8, RCC_BDCR |= 1 << 15 | 2 << 8;
    say(RCC_CSR >> 24), say(UNUSED_RAM == 0xC0FFEE), say(RTC_BKP0R);
    RCC_CSR |= 1 << 24, UNUSED_RAM = 0xC0FFEE, RTC_BKP0R = 7;
}

CASE(power_polls) { say_how_it_came_up(), poll(2, 0); }
CASE(power_long_frames) { poll(50, 0); }

CASE(power_watchdog)
{
    say_how_it_came_up();
    IWDG_KR = 0x5555, IWDG_RLR = 800 - 1, IWDG_KR = 0xCCCC, IWDG_KR = 0xAAAA; /* 100 ms */
    poll(2, 1);
}

/* The first boot clears four words and erases their sector. Each boot says what they hold. */
CASE(power_erases)
{
    int is_first = SECTOR_3[0x1000] == 0xFFFFFFFF; /* a word of the next sector */
    FLASH_KEYR = 0x45670123, FLASH_KEYR = 0xCDEF89AB, FLASH_CR = 2 << 8 | 1;
    for (int word = 0; word <= 0x1000; word += 0x400)
        if (is_first)
            SECTOR_3[word] = 0;
        else
            say(SECTOR_3[word]);
    if (is_first)
        FLASH_CR = 2 << 8 | 3 << 3 | 2, FLASH_CR |= 1 << 16;
    poll(2, 0);
}
