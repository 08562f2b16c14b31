/* The clocks, pins, SPI, I2C and DMA, and the ways in which a run ends. */
#include "cases.h"

static void start_spi(uint32_t settings) { SPI1->CR1 = SSM | SSI | MSTR | SPE | settings; }

static uint32_t exchange(uint32_t frame)
{
    SPI1->DR = frame;
    UNTIL(SPI1->SR & RXNE);
    return SPI1->DR;
}

static void read_chip_id(void)
{
    select();
    exchange(0);
    uint32_t id = exchange(0);
    deselect();
    say(id);
}

/* Clocks and time */

static void hundred_ticks(uint32_t control)
{
    handler = count_up;
    SYSTICK->RVR = 16000 - 1, SYSTICK->CVR = 0, SYSTICK->CSR = control;
    for (int round = 0; round < 2; round++) {
        for (count = 0; !count;)
            WFI();
        mark();
        for (count = 0; count < 100;)
            WFI();
        mark();
        run_at_168_mhz(5, PPRE1_DIV4 | PPRE2_DIV2);
    }
}

CASE(systick) { hundred_ticks(7); }
CASE(systick_by_eight) { hundred_ticks(3); }
CASE(few_wait_states) { run_at_168_mhz(4, PPRE1_DIV4 | PPRE2_DIV2); }
CASE(fast_bus) { run_at_168_mhz(5, PPRE2_DIV2); }
static void on_update(void) { TIM6->SR = 0, mark(), count++; }

CASE(low_voltage) { PWR_CR = 0, run_at_168_mhz(5, PPRE1_DIV4 | PPRE2_DIV2); }
CASE(pll_factor) { RCC->PLLCFGR = 433 << 6 | 16, RCC->CR |= PLLON; }
CASE(pll_in_use) { RCC->CR |= PLLON, RCC->PLLCFGR = 336 << 6 | 8, say(RCC->PLLCFGR); }

CASE(backup_domain)
{
    RCC_BDCR = 0x101, say(RCC_BDCR);
    PWR_CR |= 1 << 8, RCC_BDCR = 0x101, RCC_BDCR = 0x201, say(RCC_BDCR);
    RCC_BDCR |= 1 << 16, say(RCC_BDCR);
}

CASE(backup_ram)
{
    RCC->AHB1ENR |= 1 << 18, PWR_CR |= 1 << 8, WORD(0x40024000) = 0x1234;
    WORD(0x40023810) = ~3u, WORD(0x40023810) = 0; /* AHB1RSTR, but for our ports */
    say(WORD(0x40024000));
}

CASE(reset_values)
{
    say(RCC->PLLCFGR), say(PWR_CR), say(GPIOA->OSPEEDR), say(GPIOB->PUPDR), say(TIM2->ARR), say(IWDG->RLR);
    RCC->APB1ENR |= 1 << 17, say(WORD(0x40004400)); /* USART2_SR */
}

CASE(timer)
{
    run_at_168_mhz(5, PPRE1_DIV4 | PPRE2_DIV2);
    TIM6->PSC = 84 - 1, TIM6->ARR = 250 - 1, TIM6->EGR = 1, TIM6->SR = 0, TIM6->DIER = 1, TIM6->CR1 = 1;
    enable(TIM6_IRQ, on_update);
    while (count < 4)
        WFI();
}

CASE(narrow_writes)
{
    *(volatile uint16_t *)&TIM2->ARR = 0x1234, say(TIM2->ARR);
    *(volatile uint8_t *)&GPIOB->OSPEEDR = 0x12, say(GPIOB->OSPEEDR);
}

CASE(counters)
{
    TIM2->PSC = 16 - 1, TIM2->EGR = 1, TIM2->CR1 = 1;
    mark();
    UNTIL(TIM2->CNT >= 500);
    mark();
    WORD(0xE0001000) = 1;
    UNTIL(WORD(0xE0001004) >= 4000);
    mark();
}

CASE(watchdog)
{
    uint32_t causes = RCC->CSR >> 24;
    RCC->CSR = RMVF;
    say(causes), say(WORD(0x10000000)++);
    mark();
    if (causes & 0x10)
        return;
    if (causes & 0x20)
        WORD(0xE000ED0C) = 0x05FA0004;
    IWDG->KR = 0xCCCC, IWDG->KR = 0x5555, IWDG->PR = 1, IWDG->RLR = 39, IWDG->KR = 0xAAAA; /* 8 * 40 / 32 kHz */
    for (;;)
        WFI();
}

static void starve_watchdog(int starts_first)
{
    if (RCC->CSR & IWDGRSTF)
        finish(0);
    mark();
    if (starts_first)
        IWDG->KR = 0xCCCC;
    IWDG->KR = 0x5555, IWDG->PR = 1, IWDG->RLR = 39, IWDG->KR = 0xCCCC;
    for (;;)
        WFI();
}

CASE(watchdog_set_then_started) { starve_watchdog(0); }
CASE(watchdog_started_then_set) { starve_watchdog(1); }
CASE(one_pulse) { TIM2->CR1 = 1 << 3 | 1, TIM2->EGR = 1, say(TIM2->CR1), say(TIM2->SR); }

/* Pins */

static void on_edge(void) { EXTI->PR = 1 << RESET_Z, mark(), count++; }

CASE(edge)
{
    SYSCFG_EXTICR[0] = 1 << 4 * RESET_Z;
    EXTI->FTSR = EXTI->IMR = 1 << RESET_Z;
    enable(EXTI1_IRQ, on_edge);
    say(GPIOB->IDR >> RESET_Z & 1);
    GPIOB->MODER |= OUTPUT << 2 * PROJ_ON;
    while (!count)
        WFI();
    say(GPIOB->IDR >> RESET_Z & 1);
}

CASE(until_switched_off)
{
    handler = count_up, SYSTICK->RVR = 16000 - 1, SYSTICK->CSR = 7;
    for (mark(); GPIOB->IDR & 1 << RESET_Z;)
        WFI();
}

CASE(conflict) { GPIOB->MODER |= OUTPUT << 2 * RESET_Z; }
CASE(bit_band) { WORD(0x42000000 + 32 * 0x20414 + 4 * MARK) = 1, say(*(volatile uint8_t *)&GPIOB->IDR & 4); }

CASE(careless_console)
{
    put('a');
    UNTIL(USART1->SR & USART_TXE);
    USART1->DR = 'b', USART1->DR = 'c';
}

CASE(console_complete)
{
    put('a');
    UNTIL(USART1->SR & TC);
    USART1->DR = 'b'; /* after a read of SR */
    uint32_t after_read = USART1->SR & TC;
    USART1->DR = 'c';
    for (TIM2->CR1 = 1; TIM2->CNT < 16 * 30;)
        continue;
    USART1->DR = 'd';
    uint32_t without_read = USART1->SR & TC;
    say(after_read), say(without_read);
}

CASE(console_start)
{
    put('a');
    UNTIL(USART1->SR & TC);
    USART1->CR1 = 0, USART1->BRR = 0x2C, USART1->CR1 = OVER8 | UE | TE;
    mark(), put('b');
    UNTIL(USART1->SR & TC);
    mark();
}

/* SPI */

CASE(spi_polled) { start_spi(3 << 3), read_chip_id(); }
CASE(spi_too_fast) { run_at_168_mhz(5, PPRE1_DIV4 | PPRE2_DIV2), start_spi(0), read_chip_id(); }
CASE(spi_without_sck) { GPIOA->AFRL ^= 1 << 4 * 5, spi_polled(); }
CASE(spi_mode_1) { start_spi(3 << 3 | 1), read_chip_id(); }
CASE(spi_lsb_first) { start_spi(3 << 3 | 1 << 7), read_chip_id(); }
CASE(spi_16_bits) { start_spi(3 << 3 | 1 << 11), select(), say(exchange(0)), deselect(); }
CASE(spi_mode_fault) { SPI1->CR1 = SSM | MSTR | SPE, say(SPI1->SR), say(SPI1->CR1); }
CASE(spi_clock_off) { RCC->APB2ENR &= ~SPI1EN, start_spi(0), RCC->APB2ENR |= SPI1EN, say(SPI1->CR1); }

CASE(spi_fault_stays)
{
    SPI1->CR1 = SSM | MSTR | SPE;
    start_spi(0), say(SPI1->CR1), say(SPI1->SR);
    SPI1->CR1 = 0, say(SPI1->SR);
}

CASE(spi_one_line)
{
    start_spi(3 << 14); /* BIDIMODE, BIDIOE */
    SPI1->DR = 0, SPI1->DR = 0;
    UNTIL(!(SPI1->SR & BSY));
    say(SPI1->SR);
    start_spi(2 << 14 | 7 << 3), say(SPI1->SR);
    UNTIL(SPI1->SR & RXNE);
}

CASE(spi_hardware_select)
{
    GPIOA->MODER ^= 3 << 2 * CS;
    SPI1->CR2 = 4, SPI1->CR1 = MSTR | SPE | 3 << 3;
    exchange(0), say(exchange(0));
    SPI1->CR1 = 0;
}

static void write_0x55_to_0x03(void)
{
    start_spi(3 << 3), select();
    SPI1->DR = 0x83, SPI1->DR = 0x55;
    UNTIL(SPI1->SR & TXE);
}

CASE(spi_cut) { write_0x55_to_0x03(), deselect(), say(0), say(0); }

CASE(spi_overrun)
{
    write_0x55_to_0x03();
    UNTIL(!(SPI1->SR & BSY));
    deselect();
    say(SPI1->SR), (void)SPI1->DR, say(SPI1->SR), say(SPI1->SR);
}

static uint8_t bytes[4];

static void on_spi(void)
{
    bytes[count++] = SPI1->DR;
    if (count < 2)
        SPI1->DR = 0;
}

CASE(spi_interrupt)
{
    enable(SPI1_IRQ, on_spi);
    start_spi(3 << 3), select();
    SPI1->CR2 = 1 << 6, SPI1->DR = 0;
    while (count < 2)
        WFI();
    deselect(), say(bytes[1]);
}

static void dma_into(void *buffer)
{
    static const uint8_t zeros[2];
    start_spi(3 << 3), select();
    DMA2->S[0].PAR = DMA2->S[3].PAR = (uintptr_t)&SPI1->DR;
    DMA2->S[0].M0AR = (uintptr_t)buffer, DMA2->S[3].M0AR = (uintptr_t)zeros;
    DMA2->S[0].NDTR = DMA2->S[3].NDTR = 2;
    DMA2->S[0].CR = CHANNEL_3 | MINC | EN, DMA2->S[3].CR = CHANNEL_3 | MINC | TO_PERIPHERAL | EN;
    SPI1->CR2 = RXDMAEN | TXDMAEN;
    UNTIL(!(DMA2->S[0].CR & EN) && !(SPI1->SR & BSY));
    deselect(), say(DMA2->LISR & 0x3F), say(DMA2->S[0].NDTR);
}

CASE(spi_dma) { dma_into(bytes), say(((volatile uint8_t *)bytes)[1]); }
CASE(dma_into_ccm) { dma_into((void *)0x10000000); }

static void copy_with(struct dma *dma)
{
    static const uint32_t original = 0x12345678;
    dma->S[1].PAR = (uintptr_t)&original, dma->S[1].M0AR = (uintptr_t)&count, dma->S[1].NDTR = 4;
    dma->S[1].CR = 2 << 6 | 1 << 9 | MINC | EN;
    say(count);
}

CASE(dma_copy) { copy_with(DMA2); }
CASE(dma_copy_twice) { copy_with(DMA2), copy_with(DMA2); }
CASE(dma1_copy) { RCC->AHB1ENR |= 1 << 21, copy_with(AT(dma, 0x40026000)); }

CASE(dma_protection)
{
    DMA2->S[0].FCR = 0, DMA2->S[0].NDTR = 1, DMA2->S[0].CR = CHANNEL_3 | 1 << 23 | 2 << 13 | EN; /* MBURST, MSIZE */
    DMA2->S[0].M0AR = 4, DMA2->S[0].FCR = 0x87;
    say(DMA2->S[0].CR), say(DMA2->S[0].M0AR), say(DMA2->S[0].FCR);
}

CASE(dma_double_buffer)
{
    DMA2->S[0].NDTR = 1, DMA2->S[0].CR = CHANNEL_3 | 1 << 18 | EN;
    DMA2->S[0].M1AR = 4, say(DMA2->S[0].M1AR), say(DMA2->S[0].CR);
    DMA2->S[0].M0AR = 4, say(DMA2->LISR), say(DMA2->S[0].CR & EN);
}

/* I2C, by RM0090's sequences for one byte, for two, and for more */

static int address(int target, int is_read)
{
    I2C1->CR1 |= START;
    UNTIL(I2C1->SR1 & SB);
    I2C1->DR = target << 1 | is_read;
    UNTIL(I2C1->SR1 & (ADDR | AF));
    return I2C1->SR1 & ADDR;
}

static void send(int target, const char *data, int size)
{
    while (!address(target, 0))
        I2C1->SR1 = 0;
    for ((void)I2C1->SR2; size--; I2C1->DR = *data++)
        UNTIL(I2C1->SR1 & I2C_TXE);
    UNTIL(I2C1->SR1 & BTF);
}

static void stop(void)
{
    I2C1->CR1 |= STOP;
    UNTIL(!(I2C1->CR1 & STOP));
}

static void receive(int target, int size)
{
    I2C1->CR1 = PE | ACK;
    address(target, 1);
    if (size < 3)
        I2C1->CR1 = size == 2 ? PE | POS : PE;
    (void)I2C1->SR2;
    for (; size > 2; size--) {
        UNTIL(I2C1->SR1 & BTF);
        if (size == 3)
            I2C1->CR1 = PE;
        say(I2C1->DR);
    }
    if (size == 2)
        UNTIL(I2C1->SR1 & BTF);
    for (stop(); size--; say(I2C1->DR))
        UNTIL(I2C1->SR1 & I2C_RXNE);
}

static void start_i2c(uint32_t ccr) { I2C1->CR2 = 16, I2C1->CCR = ccr, I2C1->CR1 = PE; }
CASE(i2c_id) { start_i2c(80), send(TMP411, "\xFE", 1), receive(TMP411, 1); }
CASE(i2c_too_fast) { start_i2c(8), send(TMP411, "\xFE", 1), receive(TMP411, 1); }
CASE(i2c_nobody) { start_i2c(80), address(0x11, 0), stop(), say(I2C1->SR1), say(I2C1->SR2); }

CASE(i2c_eeprom)
{
    start_i2c(80), send(EEPROM, "\x1F\x00\x0A\x0B\x0C\x0D\x0E\x0F\x10", 9), stop();
    send(EEPROM, "\x1F\x00", 2), receive(EEPROM, 2), receive(EEPROM, 4), receive(EEPROM, 1);
}

CASE(i2c_byte_left_unread)
{
    start_i2c(80), address(TMP411, 1), (void)I2C1->SR2, stop(), say(I2C1->SR1);
    address(TMP411, 1), say(I2C1->SR1);
}

static void on_i2c(void)
{
    uint32_t status = I2C1->SR1;
    if (status & SB)
        I2C1->DR = TMP411 << 1 | 1;
    else if (status & ADDR)
        (void)I2C1->SR2, I2C1->CR1 |= STOP;
    else if (status & I2C_RXNE)
        count = I2C1->DR;
}

CASE(i2c_interrupt)
{
    start_i2c(80), send(TMP411, "\xFE", 1), stop();
    enable(I2C1_EV_IRQ, on_i2c);
    I2C1->CR2 |= 3 << 9, I2C1->CR1 |= START;
    while (!count)
        WFI();
    say(count), say(I2C1->SR2);
}

/* Endings */

CASE(exit_3) { finish(3); }
CASE(read_back) { RCC->APB1ENR |= 1 << 29, WORD(0x40007408) = 0x1234, WORD(0x40007408) += 1, say(WORD(0x40007408)); }
CASE(wait_for_sdio) { RCC->APB2ENR |= 1 << 11; UNTIL(WORD(0x40012C34) & 2); }
CASE(wait_without_clock) { RCC->APB2ENR = 0; UNTIL(SPI1->SR & TXE); }
CASE(bad_store) { WORD(0x70000000) = 1; }
CASE(null_call) { handler(), count++; }
CASE(no_handler) { NVIC_ISER[1] = 1 << (SPI1_IRQ - 32), SPI1->CR2 = 1 << 7, WFI(); }
CASE(lock_up) { __asm__ volatile("cpsid f; udf"); }
CASE(breakpoint) { __asm__ volatile("bkpt 1"); }
CASE(no_vector) { WORD(0xE000ED08) = 0x20010000, bad_store(); }
CASE(sleep_for_ever) { for (put('z');;) WFI(); }

CASE(fault_in_a_thread)
{
    __asm__ volatile("msr psp, %0; msr control, %1; isb" : : "r"(0x20010000), "r"(2));
    bad_store();
}
