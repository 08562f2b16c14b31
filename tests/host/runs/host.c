/* A DLPA3000's host for Linux and, with FIRMWARE, for the STM32F405. It keeps DMD_EN set, polling every 10 ms.
 * The macro or first argument MODE chooses a mistake. */
#include <string.h>
#ifdef FIRMWARE
#include "cases.h"
static unsigned char frame(unsigned char command, unsigned char value)
{
    SPI1->CR1 = 0x344 | 3 << 3;
    select();
    for (int byte = 0; byte < 2; byte++) {
        SPI1->DR = byte ? value : command;
        UNTIL(SPI1->SR & 1);
        count = SPI1->DR;
    }
    UNTIL(!(SPI1->SR & 0x80));
    deselect();
    return count;
}
static void nothing(void) {}
static void pause_10ms(void)
{
    handler = nothing, WORD(0xE000E014) = 160000 - 1, WORD(0xE000E010) = 7;
    WFI();
}
static void crash(void) { __builtin_trap(); }
#else
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>
static unsigned char frame(unsigned char command, unsigned char value)
{
    static int node;
    unsigned char bytes[2] = {command, value};
    struct spi_ioc_transfer transfer = {.tx_buf = (long)bytes, .rx_buf = (long)bytes, .len = 2};
    node = node ? node : open("/dev/spidev2.0", O_RDWR);
    ioctl(node, SPI_IOC_MESSAGE(1), &transfer);
    return bytes[1];
}
static void pause_10ms(void) { usleep(10000); }
static void crash(void) { raise(SIGSEGV); }
static void exit_with_3(int number) { _exit(3 + 0 * number); }
static void exit_with_143(int number) { _exit(128 + number); }
#endif

static void work(const char *mode)
{
#define IS(name) (!strcmp(mode, name))
    for (int turn = 0;; turn++, pause_10ms()) {
        if (IS("untouched"))
            continue;
        if (frame(0x01, 0) != 0x83 && !(IS("never_recovers") && turn > 5))
            frame(0x81, 0x83);
        if (IS("breaks_a_rule") && turn == 30)
            frame(0x8C, 1);
        if (IS("crashes") && turn == 30)
            crash();
    }
}

#ifdef FIRMWARE
CASE(keeper) { work(MODE); }
#else
int main(int count, char **words)
{
    const char *mode = words[count - 1];
    if (IS("exits_with_3") || IS("exits_with_143") || IS("ignores_sigterm"))
        signal(SIGTERM, IS("exits_with_3") ? exit_with_3 : IS("exits_with_143") ? exit_with_143 : SIG_IGN);
    if (IS("worker_crashes") && !fork())
        crash();
    work(mode);
}
#endif
