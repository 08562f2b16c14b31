/* The ADC, the RTC, the window watchdog, the CRC unit and the flash. */
#include "cases.h"
#include "pause.h"

struct adc { reg SR, CR1, CR2, SMPR1, SMPR2, JOFR[4], HTR, LTR, SQR1, SQR2, SQR3, JSQR, JDR[4], DR; };
#define ADC1 AT(adc, 0x40012000)
#define ADC_CCR WORD(0x40012304)
#define GPIOC AT(gpio, 0x40020800)
enum { EOC = 2, ADON = 1, CONT = 2, DMA = 1 << 8, DDS = 1 << 9, EOCS = 1 << 10, LEFT = 1 << 11, SWSTART = 1 << 30 };
enum { SCAN = 1 << 8, TSVREFE = 1 << 23, AMBIENT = 10, SENSE = 11, VREFINT = 17, ADC_IRQ = 18 };

static void power_adc(uint32_t control)
{
    RCC->AHB1ENR |= 4, RCC->APB2ENR |= 1 << 8;
    GPIOC->MODER = 0xF, ADC_CCR = TSVREFE, ADC1->CR2 = ADON | control;
}

static uint32_t convert(int channel)
{
    ADC1->SQR3 = channel, ADC1->CR2 |= SWSTART;
    UNTIL(ADC1->SR & EOC);
    return ADC1->DR;
}

static volatile uint16_t samples[6];

static void scan_by_dma(uint32_t control, uint32_t stream)
{
    power_adc(DMA | control);
    DMA2->S[0].PAR = (uintptr_t)&ADC1->DR, DMA2->S[0].M0AR = (uintptr_t)samples, DMA2->S[0].NDTR = 6;
    DMA2->S[0].CR = 1 << 13 | 1 << 11 | MINC | EN | stream;
    ADC1->CR1 = SCAN, ADC1->SQR1 = 2 << 20, ADC1->SQR3 = VREFINT << 10 | AMBIENT << 5 | SENSE;
    ADC1->SMPR1 = 7 << 21;
}

static void say_samples(void)
{
    for (int at = 0; at < 6; at++)
        say(samples[at]);
    say(ADC1->SR);
}

CASE(adc_single) { power_adc(0), say(convert(AMBIENT)), say(convert(VREFINT)), say(convert(16)), say(ADC1->SR); }
CASE(adc_times) { power_adc(0), ADC1->SMPR1 = 7, mark(), convert(AMBIENT), mark(), convert(SENSE), mark(); }
CASE(adc_8_bits_left) { power_adc(LEFT), ADC1->CR1 = 2 << 24, say(convert(SENSE)); }

CASE(adc_scan_dma)
{
    scan_by_dma(CONT, 0), ADC1->CR2 |= SWSTART, pause(500), ADC1->CR2 = 0, ADC1->SR = ~EOC, say_samples();
}

CASE(adc_dma_overrun) { scan_by_dma(CONT | DDS, 0), ADC1->CR2 |= SWSTART, pause(500), say(ADC1->SR >> 5); }
CASE(adc_polled_overrun) { power_adc(CONT | EOCS), ADC1->SQR3 = SENSE, ADC1->CR2 |= SWSTART, pause(50), say(ADC1->SR); }

CASE(adc_watchdog)
{
    power_adc(0), ADC1->HTR = 2000, ADC1->CR1 = 1 << 23, convert(AMBIENT), say(ADC1->SR), convert(SENSE);
    say(ADC1->SR);
}

CASE(adc_starts_only_when_on) { RCC->APB2ENR |= 1 << 8, ADC1->CR2 = ADON | SWSTART, pause(50), say(ADC1->SR); }
CASE(adc_unwired) { power_adc(0), say(convert(1)); }
CASE(adc_without_vrefint) { power_adc(0), ADC_CCR = 0, say(convert(VREFINT)); }
CASE(adc_digital_pin) { power_adc(0), GPIOC->MODER = 0, say(convert(SENSE)); }
CASE(adc_injected) { power_adc(1 << 22); }
CASE(adc_too_fast) { run_at_168_mhz(5, PPRE1_DIV4 | PPRE2_DIV2), power_adc(0), convert(SENSE); }
CASE(voltage_as_level) { RCC->AHB1ENR |= 4, say(GPIOC->IDR); UNTIL(GPIOC->IDR & 1); mark(); }

static void on_conversion(void) { mark(), say(ADC1->DR), count++; }

CASE(adc_by_timer)
{
    power_adc(1 << 28 | 6 << 24), ADC1->SQR3 = AMBIENT, ADC1->CR1 = 1 << 5, enable(ADC_IRQ, on_conversion);
    TIM2->ARR = 16000 - 1, TIM2->CR2 = 2 << 4, TIM2->CR1 = 1;
    while (count < 3)
        WFI();
}

struct rtc { reg TR, DR, CR, ISR, PRER, WUTR, CALIBR, ALRMAR, ALRMBR, WPR, SSR, unused[9], BKP[20]; };
#define RTC AT(rtc, 0x40002800)
enum { WUTWF = 4, RSF = 1 << 5, INITF = 1 << 6, INIT = 1 << 7, ALRAF = 1 << 8, WUTF = 1 << 10, FMT = 1 << 6 };
enum { ALRAE = 1 << 8, WUTE = 1 << 10, ALRAIE = 1 << 12, WUTIE = 1 << 14, DBP = 1 << 8, SFTRSTF = 1 << 28 };

static void start_rtc(uint32_t date, uint32_t time, uint32_t control)
{
    PWR_CR |= DBP, RCC_BDCR = 0x8101, RTC->WPR = 0xCA, RTC->WPR = 0x53, RTC->ISR = INIT;
    UNTIL(RTC->ISR & INITF);
    RTC->CR = control, RTC->TR = time, RTC->DR = date, RTC->ISR = 0;
    UNTIL(RTC->ISR & RSF);
}

static void say_date(void) { say(RTC->TR), say(RTC->DR); }
static void next_second(void) { pause(510000), pause(510000); }

CASE(rtc_leap_day) { start_rtc(0x246228, 0x235959, 0), next_second(), say_date(), say(RTC->ISR); }
CASE(rtc_new_year) { start_rtc(0x99F231, 0x515959, FMT), next_second(), say_date(); }
CASE(rtc_frozen) { start_rtc(0x2101, 0, 0), say(RTC->TR), next_second(), say_date(), say(RTC->TR); }
CASE(rtc_subseconds) { start_rtc(0x2101, 0, 0), say(RTC->SSR), mark(); UNTIL(RTC->SSR == 127); mark(); }

CASE(rtc_protected)
{
    start_rtc(0x2101, 0, 0);
    RTC->TR = 0x120000, RTC->WPR = 0xFF, RTC->CR = FMT;
    RTC->BKP[0] = 1, PWR_CR &= ~DBP, RTC->BKP[0] = 2, say(RTC->TR), say(RTC->CR), say(RTC->BKP[0]);
}

CASE(rtc_without_clock)
{
    PWR_CR |= DBP, RTC->WPR = 0xCA, RTC->WPR = 0x53, RTC->ISR = INIT, pause(1000), say(RTC->ISR);
}

CASE(rtc_time_stamp) { start_rtc(0x2101, 0, 1 << 11); }

static void on_rtc(void) { RTC->ISR = ~(WUTF | ALRAF | INIT), EXTI->PR = ~0, mark(), count++; }

static void sleep_on_rtc(int line, int interrupt, uint32_t control, uint32_t times)
{
    EXTI->IMR = EXTI->RTSR = 1 << line, enable(interrupt, on_rtc);
    mark(), RTC->CR = control;
    WORD(0xE000ED10) = 4; /* Stop */
    while (count < times)
        WFI();
}

CASE(rtc_wake_up) { start_rtc(0x2101, 0, 0), RTC->WUTR = 255, sleep_on_rtc(22, 3, WUTE | WUTIE, 2); }
CASE(rtc_wake_up_in_seconds) { start_rtc(0x2101, 0, 0), RTC->WUTR = 1, sleep_on_rtc(22, 3, WUTE | WUTIE | 4, 2); }
CASE(rtc_alarm) { start_rtc(0x2101, 0x58, 0), RTC->ALRMAR = 0x80800101, sleep_on_rtc(17, 41, ALRAE | ALRAIE, 1); }

CASE(rtc_outlives_a_reset)
{
    if (!(RCC->CSR & SFTRSTF))
        start_rtc(0x252101, 0x123456, 0), RTC->BKP[19] = 0xCAFE, WORD(0xE000ED0C) = 0x05FA0004, pause(1000);
    say(RTC->ISR), say_date(), say(RTC->BKP[19]);
    PWR_CR |= DBP, RCC_BDCR = 1 << 16, RCC_BDCR = 0, say_date(), say(RTC->BKP[19]);
}

struct wwdg { reg CR, CFR, SR; };
#define WWDG AT(wwdg, 0x40002C00)
enum { WDGA = 0x80, EWI = 1 << 9, WWDGRSTF = 1 << 30 };

/* It counts every 512 us. The run ends after its reset. */
static void start_wwdg(uint32_t window)
{
    if (RCC->CSR & WWDGRSTF)
        put('R'), finish(0);
    RCC->APB1ENR |= 1 << 11, WWDG->CFR = 1 << 7 | window, mark(), WWDG->CR = WDGA | 0x4F;
}

static void on_early_warning(void) { say(WWDG->CR), WWDG->SR = 0; }

CASE(wwdg_bites) { start_wwdg(EWI | 0x7F), enable(0, on_early_warning), pause(20000); }
CASE(wwdg_too_early) { start_wwdg(0x48), pause(1000), WWDG->CR = 0x4F, pause(10); }

CASE(wwdg_fed)
{
    start_wwdg(0x48);
    for (int turn = 0; turn < 3; turn++, WWDG->CR = 0x4F)
        UNTIL((WWDG->CR & 0x7F) == 0x48);
    mark();
}

CASE(crc)
{
    reg *unit = &WORD(0x40023000);
    RCC->AHB1ENR |= 1 << 12;
    unit[0] = 0x31323334, unit[0] = 0x35363738, unit[1] = 0x1A5, say(unit[0]), unit[2] = 1, say(unit[0]), say(unit[1]);
}

struct flash { reg ACR, KEYR, OPTKEYR, SR, CR, OPTCR; };
#define FLASH AT(flash, 0x40023C00)
#define SECTOR_3 ((reg *)0x0800C000)
enum { PG = 1, SER = 2, X32 = 2 << 8, STRT = 1 << 16, EOPIE = 1 << 24, FLASH_BSY = 1 << 16 };

static void unlock(uint32_t control) { FLASH->KEYR = 0x45670123, FLASH->KEYR = 0xCDEF89AB, FLASH->CR = control; }
static void erase_sector_3(uint32_t size) { FLASH->CR = size | 3 << 3 | SER, FLASH->CR |= STRT; }
static void say_word(void) { say(SECTOR_3[0]), say(FLASH->SR); }

CASE(flash_write_and_erase)
{
    say(FLASH->CR), unlock(X32 | PG | EOPIE), mark(), SECTOR_3[0] = 0x12345678, mark(), say_word();
    mark(), erase_sector_3(X32), mark(), say_word();
}

CASE(flash_counts_boots) { unlock(X32 | PG), say(SECTOR_3[0]), SECTOR_3[0] <<= 4; }
CASE(flash_reads_only) { say(SECTOR_3[0]); }
CASE(flash_locked) { FLASH->CR = X32 | PG, SECTOR_3[0] = 0, say_word(); }
CASE(flash_wrong_size) { unlock(PG), SECTOR_3[0] = 0, say_word(); }
CASE(flash_wrong_key) { FLASH->KEYR = 0xCDEF89AB, unlock(PG), say(FLASH->CR); }
CASE(flash_erase_locked) { erase_sector_3(X32), say(FLASH->SR); }
CASE(flash_twice) { unlock(X32 | PG), SECTOR_3[0] = 0xFF00, SECTOR_3[0] = 0x0FF0, say_word(); }
CASE(flash_option_bytes) { say(FLASH->OPTCR), FLASH->OPTKEYR = 0x08192A3B; }

static __attribute__((section(".data.code"), long_call, noinline)) uint32_t program_from_ram(void)
{
    SECTOR_3[0] = 1;
    uint32_t status = FLASH->SR;
    SECTOR_3[1] = 2; /* which stalls until the first is done */
    UNTIL(!(FLASH->SR & FLASH_BSY));
    return status;
}

CASE(flash_from_ram) { unlock(X32 | PG), say(program_from_ram()), say(SECTOR_3[0]), say(SECTOR_3[1]); }

CASE(flash_erase_outlasts_the_watchdog)
{
    if (RCC->CSR & IWDGRSTF)
        say(SECTOR_3[0]), say(SECTOR_3[1]), finish(0);
    unlock(X32 | PG), SECTOR_3[0] = SECTOR_3[1] = 0;
    IWDG->KR = 0x5555, IWDG->RLR = 1000, IWDG->KR = 0xAAAA, IWDG->KR = 0xCCCC; /* 125 ms */
    erase_sector_3(X32);
    while (FLASH->SR & FLASH_BSY)
        IWDG->KR = 0xAAAA;
}
