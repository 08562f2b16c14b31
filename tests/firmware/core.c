/* The core: priorities, its ways to sleep, the low-power modes, and loops that wait or are stuck. */
#include "cases.h"

#define ICSR WORD(0xE000ED04)
#define AIRCR WORD(0xE000ED0C)
#define SCR WORD(0xE000ED10)
#define ISPR WORD(0xE000E200)
#define PWR_CSR WORD(0x40007004)
#define APB1LPENR WORD(0x40023860)
#define DO(instructions) ({ __asm__ volatile(instructions ::: "memory"); })
#define NOT_INLINE static __attribute__((noinline))
enum { SLEEPONEXIT = 2, SLEEPDEEP = 4, SEVONPEND = 16, PDDS = 2, CWUF = 4, DBP = 1 << 8, EWUP = 1 << 8, BRE = 1 << 9 };

static void tick(void (*function)(void)) { handler = function, SYSTICK->RVR = 16000 - 1, SYSTICK->CVR = 0, SYSTICK->CSR = 7; }
static void overflow_after(uint32_t us) { TIM6->PSC = 15, TIM6->ARR = us - 1, TIM6->EGR = 1, TIM6->SR = 0, TIM6->DIER = 1, TIM6->CR1 = 1; }
static void mark_and_count(void) { mark(), count++; }
static void clear_edge(void) { EXTI->PR = 1 << RESET_Z, mark(); }

/* The DLPA3000 lowers RESET_Z some time after PROJ_ON has fallen. */
static void cause_an_edge(void)
{
    SYSCFG_EXTICR[0] = 1 << 4 * RESET_Z, EXTI->FTSR = 1 << RESET_Z;
    GPIOB->MODER |= OUTPUT << 2 * PROJ_ON;
}

CASE(priority_bits) { WORD(0xE000E404) = 0x018F7FFF, WORD(0xE000ED20) = 0xFFFF0000, say(WORD(0xE000E404)), say(WORD(0xE000ED20)); }

static void pend_the_other(void)
{
    if ((ICSR & 0x1FF) == 16 + 7)
        return say(7);
    ISPR = 1 << 7, DO("dsb; isb"), say(6);
}

static void nest(uint32_t priorities)
{
    enable(6, pend_the_other), ((void (**)(void))WORD(0xE000ED08))[16 + 7] = pend_the_other, NVIC_ISER[0] = 1 << 7;
    WORD(0xE000E404) = priorities << 16, ISPR = 1 << 6, DO("dsb; isb");
}

CASE(low_bits_do_not_preempt) { nest(0x0102); }
CASE(high_bits_preempt) { nest(0x1020); }

/* Sleep */

CASE(wfe_takes_one_event) { tick(count_up), DO("sev; wfe"), say(count), DO("wfe"), say(count); }
CASE(conditional_wfi) { tick(count_up), DO("cmp r0, r0; itte ne; nopne; wfine; nopeq"), say(count), DO("cmp r0, r0; ite ne; nopne; wfieq"), say(count); }
CASE(wfe_after_a_return) { tick(count_up), WFI(), DO("wfe"), say(count); }
CASE(wfe_and_sevonpend) { SCR = SEVONPEND, overflow_after(300), mark(), DO("wfe"), mark(); }
CASE(wfe_and_exti_event) { EXTI->EMR = 1 << RESET_Z, cause_an_edge(), DO("wfe"), mark(), say(EXTI->PR); }
CASE(wfi_ends_while_masked) { DO("cpsid i"), tick(count_up), mark(), WFI(), mark(), say(count); }

CASE(wfe_sleeps_on_while_masked)
{
    EXTI->EMR = 1 << RESET_Z, cause_an_edge();
    DO("cpsid i"), tick(count_up), SYSTICK->RVR = 100, DO("wfe"), mark();
}

static void three_then_leave(void)
{
    if (++count == 3)
        SCR = 0;
}

CASE(sleep_on_exit) { SCR = SLEEPONEXIT, tick(three_then_leave), WFI(), say(count); }

CASE(clock_off_in_sleep)
{
    APB1LPENR &= ~1u; /* TIM2's */
    TIM2->PSC = 15, TIM2->EGR = 1, TIM2->CR1 = 1, overflow_after(5000), tick(count_up), WFI();
    uint32_t stopped = TIM2->CNT, running = TIM6->CNT;
    say(stopped), say((running + 5) / 10);
}

CASE(stop_until_an_edge)
{
    run_at_168_mhz(5, PPRE1_DIV4 | PPRE2_DIV2);
    TIM2->PSC = 840, TIM2->EGR = 1, TIM2->CR1 = 1;
    tick(count_up), SYSTICK->RVR = 2000, SYSTICK->CVR = 0, enable(EXTI1_IRQ, clear_edge), EXTI->IMR = 1 << RESET_Z;
    cause_an_edge(), SCR = SLEEPDEEP, WFI();
    SYSTICK->CSR = 0;
    uint32_t counted = TIM2->CNT;
    say(counted), say(RCC->CFGR & 15), say(RCC->CR & (PLLON | PLLRDY)), say(SCR);
}

CASE(stop_is_ignored) { EXTI->IMR = 1, EXTI->SWIER = 1, SCR = SLEEPDEEP, WFI(), say(1); }
CASE(stop_for_ever) { tick(mark_and_count), SCR = SLEEPDEEP, WFI(), finish(1); }

static void standby(uint32_t settings)
{
    uint32_t *const ram = (void *)0x10000000;
    RCC->AHB1ENR |= 1 << 18;
    if (PWR_CSR & 2) /* SBF */
        return say(PWR_CSR & 0x103), say(RCC->CSR >> 28), say(*ram == 0x1234), say(WORD(0x40024000));
    PWR_CR |= DBP, PWR_CSR = settings, PWR_CR |= PDDS | CWUF;
    *ram = WORD(0x40024000) = 0x1234;
    mark(), SCR = SLEEPDEEP, WFI(), finish(1);
}

CASE(standby_until_wkup) { standby(EWUP | BRE); }
CASE(standby_until_the_watchdog) { IWDG->KR = 0xCCCC, standby(0); }

/* Loops that wait. Each marks the moments that must not depend on whether its turns are skipped. */

NOT_INLINE uint32_t get_tick(void) { return count; }

CASE(delay_loop)
{
    tick(count_up);
    for (uint32_t delay = 1; delay < 8; delay++, mark())
        for (uint32_t start = get_tick(); get_tick() - start < delay;)
            continue;
}

CASE(flag_loop)
{
    for (uint32_t us = 777; us < 5000; us += 1111, mark()) {
        overflow_after(us);
        UNTIL(TIM6->SR & 1);
    }
}

CASE(flag_with_timeout)
{
    tick(count_up), overflow_after(7500);
    for (int round = 0; round < 3; round++, mark())
        for (uint32_t start = get_tick(); !(TIM6->SR & 1) && get_tick() - start < 3;)
            continue;
}

CASE(masked_countflag_loop)
{
    DO("cpsid i"), tick(count_up);
    for (int round = 0; round < 15; round++, mark())
        UNTIL(SYSTICK->CSR & 1 << 16);
}

CASE(slow_spi_loop)
{
    SPI1->CR1 = SSM | SSI | MSTR | SPE | 7 << 3;
    for (int round = 0; round < 9; round++, mark()) {
        SPI1->DR = 0;
        UNTIL(SPI1->SR & RXNE);
        (void)SPI1->DR;
    }
}

/* These only look alike from turn to turn. */

CASE(systick_value_loop)
{
    SYSTICK->RVR = 0xFFFFFF, SYSTICK->CSR = 1, mark();
    UNTIL(SYSTICK->CVR - 1 < 0xFFF000);
    mark();
}

CASE(loop_that_counts_in_ram)
{
    mark();
    __asm__ volatile("1: ldr r0, [%0]; adds r0, #1; str r0, [%0]; lsrs r0, #17; .rept 40; nop; .endr; beq 1b" : : "r"(&count) : "r0", "cc");
    mark();
}

CASE(loop_that_counts_in_the_fpu)
{
    WORD(0xE000ED88) = 15 << 20, mark();
    DO(".fpu fpv4-sp-d16; isb; vmov.f32 s0, #1.0; vmov.f32 s1, #1.0; mov r0, #0x48000000; vmov s2, r0;"
       "1: vadd.f32 s0, s0, s1; vcmp.f32 s0, s2; vmrs APSR_nzcv, fpscr; blt 1b");
    mark();
}

/* Firmware that is stuck, waits in vain, or is neither */

NOT_INLINE void Error_Handler(void) { for (DO("cpsid i");;) continue; }
NOT_INLINE void endless(void) { for (;;) continue; }

CASE(error_handler) { mark(), Error_Handler(); }
CASE(error_handler_with_a_tick) { tick(count_up), Error_Handler(); }
CASE(error_handler_that_sleeps) { for (tick(count_up), DO("cpsid i");;) WFI(); }
CASE(failed_assertion) { WORD(0xE000ED20) = 0xF0F00000, tick(count_up), DO("mov r0, #0x50; msr basepri, r0"), endless(); }
CASE(endless_handler) { tick(endless), WFI(); }
CASE(delay_while_masked) { tick(count_up), DO("cpsid i"); UNTIL(get_tick()); }
NOT_INLINE void blink(void) { for (;; mark()) for (int n = 0; n < 50; n++) UNTIL(SYSTICK->CSR & 1 << 16); }
CASE(error_handler_that_blinks) { tick(count_up), DO("cpsid i"), blink(); }
CASE(handler_that_blinks) { tick(blink), WFI(); }
CASE(idle_loop) { mark(), endless(); }
CASE(idle_loop_with_a_tick) { tick(count_up), endless(); }
CASE(idle_asleep_and_masked) { for (DO("cpsid i");;) WFI(); }
CASE(poll_a_pin_while_masked) { DO("cpsid i"); UNTIL(!(GPIOB->IDR & 1 << RESET_Z)); }

CASE(wait_for_the_watchdog)
{
    if (!(RCC->CSR & IWDGRSTF))
        IWDG->KR = 0xCCCC, Error_Handler();
}

static void use_usb(void) { RCC->AHB2ENR = 1 << 7, enable(67, count_up); }

CASE(sleep_for_usb) { use_usb(), WFI(); }
CASE(loop_for_usb) { use_usb(); UNTIL(count); }
CASE(stop_for_usb) { EXTI->IMR = EXTI->RTSR = 1 << 18, enable(42, count_up), SCR = SLEEPDEEP, WFI(); }
CASE(sleep_as_spi_slave) { SPI1->CR2 = 1 << 6, SPI1->CR1 = SPE, enable(SPI1_IRQ, count_up), WFI(); }
CASE(poll_as_spi_slave) { SPI1->CR1 = SPE; UNTIL(SPI1->SR & RXNE); }
CASE(sleep_for_usb_or_a_tick) { for (use_usb(), tick(count_up);;) WFI(); }
CASE(sleep_for_usb_or_a_pin) { SYSCFG_EXTICR[0] = 1 << 4 * RESET_Z, EXTI->IMR = 1 << RESET_Z, NVIC_ISER[0] = 1 << EXTI1_IRQ, use_usb(), WFI(); }
CASE(sleep_for_usb_or_a_timer) { overflow_after(60000), NVIC_ISER[1] = 1 << (TIM6_IRQ - 32), use_usb(), WFI(); }

CASE(reset_at_once) { AIRCR = 0x05FA0004, endless(); }

CASE(reset_three_times)
{
    if (WORD(0x10000000)++ < 3)
        AIRCR = 0x05FA0004, Error_Handler();
}

CASE(fault_under_an_mpu)
{
    WORD(0xE000ED9C) = 0x10000010, WORD(0xE000EDA0) = 1 << 28 | 3 << 24 | 27 << 1 | 1, WORD(0xE000ED94) = 7;
    __asm__ volatile("dsb; isb; msr psp, %0; msr control, %1; isb; udf #0" : : "r"(0x20010004), "r"(2));
}

CASE(fault_in_a_thread_with_the_fpu)
{
    WORD(0xE000ED88) = 15 << 20;
    __asm__ volatile(".fpu fpv4-sp-d16; msr psp, %0; msr control, %1; isb; vmov s0, r0; udf #0" : : "r"(0x20010000), "r"(2));
}

/* What is not modelled, and slips that do no harm */

CASE(enable_usb_interrupt) { NVIC_ISER[2] = 1 << (67 - 64); }
CASE(enable_fpu_interrupt) { NVIC_ISER[2] = 1 << (81 - 64); }
CASE(enable_itm) { WORD(0xE0000E80) = 1, say(WORD(0xE0000E80)); }
CASE(unshifted_basepri) { __asm__ volatile("msr basepri, %0; msr basepri_max, %1" : : "r"(0x50), "r"(5)); }
CASE(enable_fsmc) { RCC->AHB3ENR = 1, say(WORD(0xA0000004)); }
CASE(enable_voltage_detector) { PWR_CR |= 1 << 4; }
CASE(remap_memory) { WORD(0x40013800) = 3; }
CASE(spread_the_spectrum) { WORD(0x40023880) = 1u << 31; }
CASE(reserved_address) { say(WORD(0x40015000)); }
CASE(harmless_clock_off) { AT(dma, 0x40026000)->S[0].CR = 0, AT(dma, 0x40026000)->S[0].FCR = 0x21, AT(dma, 0x40026000)->LIFCR = ~0u; }
CASE(disabled_twice) { I2C1->CCR = 80, RCC->APB1ENR &= ~(1u << 21), I2C1->CR1 &= ~PE; }
CASE(lost_byte) { SPI1->CR1 = SSM | SSI | MSTR | SPE, RCC->APB2ENR &= ~SPI1EN, SPI1->DR = 0; }
CASE(lost_disable) { TIM2->CR1 = 1, RCC->APB1ENR &= ~1u, TIM2->CR1 = 0; }
CASE(briefly_fast_bus) { run_at_168_mhz(5, PPRE2_DIV2), RCC->CFGR |= PPRE1_DIV4; }
CASE(used_fast_bus) { run_at_168_mhz(5, PPRE2_DIV2), TIM2->CR1 = 1, RCC->CFGR |= PPRE1_DIV4; }
CASE(long_fast_bus) { run_at_168_mhz(5, PPRE2_DIV2), tick(count_up), WFI(), RCC->CFGR |= PPRE1_DIV4; }
