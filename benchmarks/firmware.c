/* The work that firmware does. -DWORK names the function to run, and -DCOUNT its milliseconds or transfers. */
#include "stm32f405.h"

struct timer { reg CR1, CR2, SMCR, DIER, SR, EGR, unused[3], CNT, PSC, ARR; };
#define TIM2 AT(timer, 0x40000000)
#define NOT_INLINE __attribute__((noinline))

static volatile uint32_t ticks, exit_block[2] = {0x20026, 0};

void SysTick_Handler(void)
{
    ticks++;
}

NOT_INLINE uint32_t get_tick(void)
{
    return ticks;
}

static uint8_t exchange(uint8_t byte)
{
    while (!(SPI1->SR & TXE))
        continue;
    SPI1->DR = byte;
    while (!(SPI1->SR & RXNE))
        continue;
    return SPI1->DR;
}

void sleep_through_ticks(void)
{
    while (ticks < COUNT)
        __asm__ volatile("wfi");
}

/* As ST's HAL_Delay does. */
void delay(void)
{
    for (uint32_t start = get_tick(); get_tick() - start < COUNT;)
        continue;
}

/* A timer raises its flag every 10 ms. */
static void start_timer(void)
{
    RCC->APB1ENR |= 1;
    TIM2->ARR = 160000 - 1;
    TIM2->CR1 = 1;
}

void poll_flag(void)
{
    for (start_timer(); ticks < COUNT; TIM2->SR = 0)
        while (!(TIM2->SR & 1))
            continue;
}

/* As the HAL's drivers do. */
void poll_flag_with_timeout(void)
{
    for (start_timer(); ticks < COUNT; TIM2->SR = 0)
        for (uint32_t start = get_tick(); !(TIM2->SR & 1);)
            exit_block[1] |= get_tick() - start > 100;
}

void read_chip_id(void)
{
    GPIOA->BSRR = 1 << (4 + 16);
    exchange(0x00);
    exit_block[1] |= exchange(0x00) != 0xD3;
    while (SPI1->SR & BSY)
        continue;
    GPIOA->BSRR = 1 << 4;
}

void transfer(void)
{
    for (int n = 0; n < COUNT; n++)
        read_chip_id();
}

int main(void)
{
    RCC->AHB1ENR |= GPIOAEN;
    RCC->APB2ENR |= SPI1EN;
    GPIOA->BSRR = 1 << 4;
    GPIOA->AFRL = 5 << 4 * 5 | 5 << 4 * 7;
    GPIOA->MODER |= OUTPUT << 2 * 4 | ALTERNATE << 2 * 5 | ALTERNATE << 2 * 7;
    SPI1->CR1 = SSM | SSI | MSTR | SPE; /* 8 MHz */
    SYSTICK->RVR = 16000 - 1;
    SYSTICK->CSR = 7;

    read_chip_id();
    WORK();
    __asm__ volatile("mov r1, %0; mov r0, #0x20; bkpt 0xAB" : : "r"(exit_block) : "r0", "r1");
}
