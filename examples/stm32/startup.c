/* The vector table, and what runs before main. */
#include <stdint.h>
#include <string.h>

extern char data_start[], data_end[], data_image[], bss_end[], stack_top[];
int main(void);

void Reset_Handler(void)
{
    memcpy(data_start, data_image, data_end - data_start);
    memset(data_end, 0, bss_end - data_end);
    main();
}

void Default_Handler(void)
{
    for (;;)
        continue;
}

#define OPTIONAL __attribute__((weak, alias("Default_Handler")))
void SysTick_Handler(void) OPTIONAL, EXTI1_IRQHandler(void) OPTIONAL;
void CAN1_RX0_IRQHandler(void) OPTIONAL, DMA2_Stream0_IRQHandler(void) OPTIONAL;

__attribute__((section(".vectors"))) void (*const vectors[16 + 82])(void) = {
    (void (*)(void))stack_top,
    Reset_Handler,
    [2 ... 14] = Default_Handler,
    SysTick_Handler,
    [16 ... 16 + 6] = Default_Handler,
    EXTI1_IRQHandler,
    [16 + 8 ... 16 + 19] = Default_Handler,
    CAN1_RX0_IRQHandler,
    [16 + 21 ... 16 + 55] = Default_Handler,
    DMA2_Stream0_IRQHandler,
    [16 + 57 ... 16 + 81] = Default_Handler,
};
