/* What every file of cases includes. A CASE is a small firmware; firmwares.py writes the name of one into `chosen`. */
#include <string.h>

#include "stm32f405.h"

struct i2c { reg CR1, CR2, OAR1, OAR2, DR, SR1, SR2, CCR; };
struct timer { reg CR1, CR2, SMCR, DIER, SR, EGR, unused[3], CNT, PSC, ARR; };
#define I2C1 AT(i2c, 0x40005400)
#define TIM2 AT(timer, 0x40000000)
#define TIM6 AT(timer, 0x40001000)
#define PWR_CR WORD(0x40007000)
#define RCC_BDCR WORD(0x40023870)
#define WORD(address) (*(reg *)(address))
#define WFI() ({ __asm__ volatile("wfi" ::: "memory"); })
#define UNTIL(condition) do continue; while (!(condition))
enum { PE = 1, START = 1 << 8, STOP = 1 << 9, ACK = 1 << 10, POS = 1 << 11 };
enum { SB = 1, ADDR = 2, BTF = 4, I2C_RXNE = 1 << 6, I2C_TXE = 1 << 7, AF = 1 << 10 };
enum { TC = 1 << 6, OVER8 = 1 << 15 };
enum { CS = 4, PROJ_ON = 0, RESET_Z = 1, MARK = 2 }; /* PA4; PB0, PB1, and PB2 on CH_SEL_0 */
enum { TIM6_IRQ = 54, SPI1_IRQ = 35, I2C1_EV_IRQ = 31, EEPROM = 0x50, TMP411 = 0x4C };

struct test_case { const char *name; void (*run)(void); };
extern const struct test_case __start_cases[], __stop_cases[];
#define CASE(name) \
    static __attribute__((noinline)) void name(void); \
    static const struct test_case name##_case __attribute__((section("cases"), used)) = {#name, name}; \
    static void name(void)

static volatile const char chosen[32] = "the name of the case goes here.";
static volatile uint32_t count;
static void (*volatile handler)(void);

static inline void semihost(int operation, const void *argument)
{
    register int r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static inline void finish(uint32_t code) { semihost(0x20, (uint32_t[]){0x20026, code}); }

static __attribute__((unused)) void put(char letter)
{
    UNTIL(USART1->SR & USART_TXE);
    USART1->DR = letter;
}

static __attribute__((unused)) void say(uint32_t number)
{
    char digits[8], *end = digits;
    do
        *end++ = "0123456789ABCDEF"[number & 15];
    while (number >>= 4);
    while (end > digits)
        put(*--end);
    put(' ');
}

static inline void mark(void) { GPIOB->ODR ^= 1 << MARK; }
static inline void select(void) { GPIOA->BSRR = 1 << (CS + 16); }
static inline void deselect(void) { GPIOA->BSRR = 1 << CS; }
static inline void count_up(void) { count++; }
static inline void any_interrupt(void) { handler(); }
void SysTick_Handler(void) { handler(); }

static inline void enable(int interrupt, void (*function)(void))
{
    extern void (*const vectors[98])(void);
    static void (*table[98])(void) __attribute__((aligned(512)));
    memcpy(table, vectors, sizeof table);
    table[16 + interrupt] = any_interrupt, handler = function;
    WORD(0xE000ED08) = (uintptr_t)table;
    NVIC_ISER[interrupt / 32] = 1 << interrupt % 32;
}

static inline void run_at_168_mhz(uint32_t wait_states, uint32_t dividers)
{
    RCC->PLLCFGR = 336 << 6 | 16; /* from HSI */
    RCC->CR |= PLLON;
    UNTIL(RCC->CR & PLLRDY);
    FLASH_ACR = wait_states;
    RCC->CFGR = dividers | SW_PLL;
    UNTIL(RCC->CFGR & SWS_PLL);
}

int main(void)
{
    RCC->AHB1ENR |= GPIOAEN | GPIOBEN | DMA2EN;
    RCC->APB1ENR |= 1 << 0 | 1 << 4 | 1 << 21 | 1 << 28; /* TIM2, TIM6, I2C1 and PWR */
    RCC->APB2ENR |= USART1EN | SPI1EN | SYSCFGEN;
    deselect();
    GPIOA->MODER |= OUTPUT << 2 * CS | ALTERNATE << 2 * 5 | ALTERNATE << 2 * 7 | ALTERNATE << 2 * 9;
    GPIOA->AFRL = 0x50550000, GPIOA->AFRH = 0x70;
    GPIOB->MODER |= OUTPUT << 2 * MARK | ALTERNATE << 2 * 6 | ALTERNATE << 2 * 7;
    GPIOB->AFRL = 0x44000000;
    USART1->BRR = 16, USART1->CR1 = UE | TE;
    for (const struct test_case *each = __start_cases; each < __stop_cases; each++)
        if (!strcmp(each->name, (const char *)chosen))
            each->run(), finish(0);
    finish(99);
}
