/* The STM32F405's side: 168 MHz from an 8 MHz crystal, SPI1 by DMA, HOST_IRQ on EXTI1, CAN1, a console, a watchdog. */
#include "platform.h"
#include "stm32f405.h"

enum { CS = 4, SCK = 5, MISO = 6, MOSI = 7, TX = 9 }; /* on port A */
enum { PROJ_ON = 0, HOST_IRQ = 1, CAN_FITTED = 2, CAN_RX = 8, CAN_TX = 9 }; /* on port B */
enum { RX_STREAM = 0, TX_STREAM = 3, THEIR_FLAGS = 0x3D | 0x3D << 22 };

volatile uint32_t now_ms;
volatile bool host_irq_rose;
static volatile bool is_exchanging, is_on_can;

void SysTick_Handler(void)
{
    if (++now_ms % 10 == 0 && is_on_can)
        every_10_ms();
}

void EXTI1_IRQHandler(void)
{
    EXTI->PR = 1 << HOST_IRQ;
    host_irq_rose = true;
}

void CAN1_RX0_IRQHandler(void)
{
    uint32_t id = CAN1->RX[0].IR, data = CAN1->RX[0].DLR;
    CAN1->RF0R = RFOM0;
    if (!(id & (IDE | RTR)))
        on_can_frame(id >> 21, (const uint8_t *)&data);
}

/* The last byte has come in, so the last has gone out. */
void DMA2_Stream0_IRQHandler(void)
{
    DMA2->LIFCR = THEIR_FLAGS;
    while (SPI1->SR & BSY)
        continue;
    GPIOA->BSRR = 1 << CS;
    is_exchanging = false;
}

static void start_clocks(void)
{
    RCC->CR |= HSEON;
    while (!(RCC->CR & HSERDY))
        continue;
    RCC->PLLCFGR = PLLSRC_HSE | 7 << 24 | 336 << 6 | 8; /* 8 MHz / 8 * 336 / 2 */
    RCC->CR |= PLLON;
    while (!(RCC->CR & PLLRDY))
        continue;
    FLASH_ACR = 5;
    RCC->CFGR = PPRE1_DIV4 | PPRE2_DIV2 | SW_PLL;
    while (!(RCC->CFGR & SWS_PLL))
        continue;
    RCC->AHB1ENR |= GPIOAEN | GPIOBEN | DMA2EN;
    RCC->APB2ENR |= USART1EN | SPI1EN | SYSCFGEN;
    SYSTICK->RVR = 168000 - 1;
    SYSTICK->CVR = 0;
    SYSTICK->CSR = 7;
}

void platform_start(void)
{
    start_clocks();

    GPIOA->BSRR = 1 << CS;
    GPIOA->AFRL = 5 << 4 * SCK | 5 << 4 * MISO | 5 << 4 * MOSI;
    GPIOA->AFRH = 7 << 4 * (TX - 8);
    GPIOA->MODER |= OUTPUT << 2 * CS | ALTERNATE << 2 * SCK | ALTERNATE << 2 * MISO | ALTERNATE << 2 * MOSI | ALTERNATE << 2 * TX;
    GPIOB->BSRR = 1 << PROJ_ON;
    GPIOB->PUPDR |= PULL_DOWN << 2 * CAN_FITTED;
    GPIOB->MODER |= OUTPUT << 2 * PROJ_ON;

    SPI1->CR2 = RXDMAEN | TXDMAEN;
    SPI1->CR1 = SSM | SSI | MSTR | 3 << 3 | SPE; /* 84 MHz / 16 */
    DMA2->S[RX_STREAM].PAR = DMA2->S[TX_STREAM].PAR = (uintptr_t)&SPI1->DR;

    USART1->BRR = 84000000 / 115200;
    USART1->CR1 = UE | TE;

    SYSCFG_EXTICR[0] = 1 << 4 * HOST_IRQ; /* port B */
    EXTI->RTSR = EXTI->IMR = 1 << HOST_IRQ;
    NVIC_ISER[0] = 1 << EXTI1_IRQ;
    NVIC_ISER[1] = 1 << (DMA2_STREAM0_IRQ - 32);

    IWDG->KR = 0xCCCC;
    IWDG->KR = 0x5555;
    IWDG->PR = 3; /* 32 kHz / 32 */
    IWDG->RLR = 3000;
    feed_watchdog();
}

bool was_reset_by_watchdog(void)
{
    bool was = RCC->CSR & IWDGRSTF;
    RCC->CSR |= RMVF;
    return was;
}

void feed_watchdog(void)
{
    IWDG->KR = 0xAAAA;
}

void sleep_ms(uint32_t duration)
{
    for (uint32_t start = now_ms; now_ms - start < duration;)
        __asm__ volatile("wfi");
}

void switch_power(bool on)
{
    GPIOB->BSRR = 1 << (on ? PROJ_ON : PROJ_ON + 16);
}

void spi_exchange(const uint8_t *out, uint8_t *in, size_t size)
{
    is_exchanging = true;
    __asm__ volatile("dmb" ::: "memory");
    GPIOA->BSRR = 1 << (CS + 16);
    DMA2->S[RX_STREAM].M0AR = (uintptr_t)in;
    DMA2->S[TX_STREAM].M0AR = (uintptr_t)out;
    DMA2->S[RX_STREAM].NDTR = DMA2->S[TX_STREAM].NDTR = size;
    DMA2->S[RX_STREAM].CR = CHANNEL_3 | MINC | TCIE | EN;
    DMA2->S[TX_STREAM].CR = CHANNEL_3 | MINC | TO_PERIPHERAL | EN;
    while (is_exchanging)
        __asm__ volatile("wfi" ::: "memory");
}

bool has_can(void)
{
    return GPIOB->IDR & 1 << CAN_FITTED;
}

void can_start(void)
{
    RCC->APB1ENR |= CAN1EN;
    GPIOB->AFRH = 9 << 4 * (CAN_RX - 8) | 9 << 4 * (CAN_TX - 8);
    GPIOB->MODER |= ALTERNATE << 2 * CAN_RX | ALTERNATE << 2 * CAN_TX;
    CAN1->MCR = INRQ;
    while (!(CAN1->MSR & INAK))
        continue;
    CAN1->BTR = (2 - 1) << 20 | (11 - 1) << 16 | (6 - 1); /* 42 MHz / 6 / (1 + 11 + 2) */
    CAN_FILTERS->FS1R = 1; /* the first filter is one mask of 32 bits, which lets all pass */
    CAN_FILTERS->BANK[0].R1 = CAN_FILTERS->BANK[0].R2 = 0;
    CAN_FILTERS->FA1R = 1;
    CAN_FILTERS->FMR &= ~FINIT;
    CAN1->IER = FMPIE0;
    CAN1->MCR = 0;
    NVIC_ISER[0] = 1 << CAN1_RX0_IRQ;
    is_on_can = true;
}

/* A frame is dropped if the one before it has not left yet. */
void can_send(uint16_t id, const uint8_t data[4])
{
    if (!(CAN1->TSR & TME0))
        return;
    CAN1->TX[0].DTR = 4;
    CAN1->TX[0].DLR = data[0] | data[1] << 8 | data[2] << 16 | (uint32_t)data[3] << 24;
    CAN1->TX[0].IR = (uint32_t)id << 21 | TXRQ;
}

static void unlock_flash(uint32_t operation)
{
    FLASH_KEYR = 0x45670123;
    FLASH_KEYR = 0xCDEF89AB;
    FLASH_CR = FLASH_CR_X32 | operation;
}

static void lock_flash(void)
{
    while (FLASH_SR & FLASH_SR_BSY)
        continue;
    FLASH_CR = 1u << 31;
}

void store_program(size_t index, uint32_t word)
{
    unlock_flash(FLASH_CR_PG);
    ((reg *)STORE)[index] = word;
    lock_flash();
}

void store_erase(void)
{
    unlock_flash(FLASH_CR_SER | 3 << 3);
    FLASH_CR |= FLASH_CR_STRT;
    lock_flash();
}

void print(const char *text)
{
    for (; *text; text++) {
        while (!(USART1->SR & USART_TXE))
            continue;
        USART1->DR = *text;
    }
}

void print_number(uint32_t number)
{
    if (number > 9)
        print_number(number / 10);
    print((char[]){'0' + number % 10, 0});
}
