/* Ignition on PB3, and a lamp on PB5 that follows it. */
#include "cases.h"

CASE(lamp_follows_ignition)
{
    GPIOB->MODER = (GPIOB->MODER & ~(3u << 2 * 3 | 3u << 2 * 5)) | 1 << 2 * 5;
    UNTIL(GPIOB->IDR & 1 << 3);
    GPIOB->BSRR = 1 << 5;
}
