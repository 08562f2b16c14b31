#include "cases.h"
#include "pause.h"

struct tim { reg CR1, CR2, SMCR, DIER, SR, EGR, CCMR1, CCMR2, CCER, CNT, PSC, ARR, RCR, CCR[4], BDTR; };
#define T1 AT(tim, 0x40010000)
#define T2 AT(tim, 0x40000000)
#define T3 AT(tim, 0x40000400)
enum { CEN = 1, OPM = 8, DOWN = 1 << 4, CENTRE = 1 << 5, UG = 1, CC1 = 2, CC2 = 4, OC1PE = 8, MOE = 1 << 15 };
enum { TOGGLE = 3 << 4, PWM_1 = 6 << 4, PWM_2 = 7 << 4, CC1E = 1, CC1P = 2 };

/* A round of 100 ticks of 1 us. */
static void set_up(struct tim *timer, uint32_t mode, uint32_t compare)
{
    RCC->APB1ENR |= 2, RCC->APB2ENR |= 1;
    timer->PSC = 15, timer->ARR = 99, timer->CCMR1 = mode, timer->CCR[0] = compare, timer->EGR = UG, timer->SR = 0;
}

static void on_lamp(uint32_t mode, uint32_t polarity, uint32_t control)
{
    set_up(T3, mode, 30);
    T3->CCER = CC1E | polarity, T3->CR1 = control, T3->EGR = UG;
    GPIOA->AFRL |= 2 << 4 * 6, GPIOA->MODER |= ALTERNATE << 2 * 6;
    T3->CR1 |= CEN;
    pause(450);
}

CASE(pwm_up) { on_lamp(PWM_1, 0, 0); }
CASE(pwm_inverted) { on_lamp(PWM_1, CC1P, 0); }
CASE(pwm_mode_2) { on_lamp(PWM_2, 0, 0); }
CASE(pwm_down) { on_lamp(PWM_1, 0, DOWN); }
CASE(pwm_centred) { on_lamp(PWM_1, 0, CENTRE); }
CASE(pwm_toggle) { on_lamp(TOGGLE, 0, 0); }
CASE(pwm_one_pulse) { on_lamp(PWM_2, 0, OPM); }
CASE(pwm_preloaded) { on_lamp(PWM_1 | OC1PE, 0, 0), T3->CCR[0] = 80, pause(200); }
CASE(pwm_too_fast) { on_lamp(PWM_1, 0, 0), T3->PSC = 0, T3->ARR = 3, T3->CCR[0] = 2, T3->EGR = UG, pause(100); }

CASE(pwm_needs_moe)
{
    set_up(T1, PWM_1, 30);
    GPIOA->AFRH |= 1, GPIOA->MODER |= ALTERNATE << 2 * 8;
    T1->CCER = CC1E, T1->CR1 = CEN;
    pause(250), mark(), T1->BDTR = MOE, pause(200);
}

static void on_match(void) { T2->SR = ~CC2, T2->CCR[1] += 700, mark(), count++; }

CASE(compare_tickless)
{
    T2->PSC = 15, T2->EGR = UG, T2->CNT = -1000, T2->CCR[1] = -500, T2->SR = 0, T2->DIER = CC2, T2->CR1 = CEN;
    mark(), enable(28, on_match);
    while (count < 3)
        WFI();
}

static void on_tim1_cc(void) { say(T1->CNT), T1->DIER = 0, count++; }

CASE(compare_on_tim1)
{
    set_up(T1, 0, 0x30), enable(27, on_tim1_cc);
    T1->DIER = CC1, T1->CR1 = CEN;
    while (!count)
        WFI();
}

CASE(compare_flags)
{
    set_up(T2, 0, 30);
    T2->CCR[1] = 0, T2->CCR[2] = 99, T2->CCR[3] = 200, T2->CR1 = CEN;
    pause(50), say(T2->SR), pause(60), say(T2->SR);
    T2->CR1 = 0, T2->SR = 0, T2->EGR = CC2, say(T2->SR);
}

CASE(counts_down)
{
    set_up(T2, 0, 0);
    T2->CR1 = DOWN, T2->EGR = UG, say(T2->CNT);
    T2->CR1 = DOWN | CEN, mark();
    UNTIL(T2->CNT <= 59);
    mark(), T2->CR1 = 0, T2->CNT = 0, T2->CR1 = CENTRE | CEN, mark();
    UNTIL(T2->CR1 & DOWN);
    mark(), TIM6->CR1 = DOWN, say(TIM6->CR1);
}

CASE(capture) { T2->CCMR1 = 1; }
