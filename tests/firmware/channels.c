/* USART2 on a line of 100,000 baud, and both bxCANs on buses of 500 kbit/s. */
#include "cases.h"
#include "pause.h"

#define USART2 AT(usart, 0x40004400)
#define DMA1 AT(dma, 0x40026000)
enum { RE = 4, IDLEIE = 1 << 4, RXNEIE = 1 << 5, PCE = 1 << 10, M = 1 << 12, HDSEL = 8, DMAR = 1 << 6 };
enum { IDLE = 1 << 4, USART_RXNE = 1 << 5, USART2_IRQ = 38 };

static void open_line(uint32_t divider, uint32_t control)
{
    RCC->APB1ENR |= 1 << 17;
    GPIOA->MODER |= ALTERNATE << 2 * 2 | ALTERNATE << 2 * 3, GPIOA->AFRL |= 0x7700;
    USART2->BRR = divider, USART2->CR1 = UE | TE | RE | control;
}

static void answer(char letter)
{
    UNTIL(USART2->SR & USART_TXE);
    USART2->DR = letter;
}

static void echo_a_line(void)
{
    for (char letter = 0; letter != '\n'; mark(), answer(letter))
    {
        UNTIL(USART2->SR & USART_RXNE);
        letter = USART2->DR;
    }
    pause(500);
}

CASE(serial_polled) { open_line(160, 0), echo_a_line(); }

static void on_byte(void) { put(USART2->DR), count++; }

CASE(serial_interrupt)
{
    open_line(160, RXNEIE), enable(USART2_IRQ, on_byte);
    while (count < 40)
        WFI();
}

static void on_idle(void) { mark(), (void)USART2->SR, (void)USART2->DR, count++; }

CASE(serial_dma_until_idle)
{
    static volatile char text[16];
    RCC->AHB1ENR |= 1 << 21;
    open_line(160, IDLEIE), enable(USART2_IRQ, on_idle);
    DMA1->S[5].PAR = (uintptr_t)&USART2->DR, DMA1->S[5].M0AR = (uintptr_t)text, DMA1->S[5].NDTR = sizeof text;
    DMA1->S[5].CR = 4 << 25 | MINC | EN, USART2->CR3 = DMAR;
    pause(3000);
    for (unsigned at = 0; at < sizeof text - DMA1->S[5].NDTR; at++)
        put(text[at]);
    say(count);
}

static void read_late(void) { pause(2000), say(USART2->SR), say(USART2->DR), say(USART2->SR); }

CASE(serial_read_late) { open_line(160, 0), read_late(); }
CASE(serial_wrong_rate) { open_line(139, 0), read_late(); }
CASE(serial_wrong_parity) { open_line(160, M | PCE), read_late(); }
CASE(serial_wrong_rate_but_off) { open_line(139, 0), USART2->CR1 = 0, read_late(); }
CASE(serial_without_pin) { open_line(160, 0), GPIOA->AFRL &= ~0x7000, read_late(); }
CASE(serial_half_duplex) { open_line(160, 0), USART2->CR3 = HDSEL, USART2->DR = 0x5A, read_late(); }
CASE(serial_flow_control) { open_line(160, 0), USART2->CR3 = 1 << 9; }

#define CAN2 AT(can, 0x40006800)
#define ID(number) ((uint32_t)(number) << 21)
enum { SLEEP = 2, TXFP = 4, RFLM = 8, NART = 16, AWUM = 32 };
enum { AT_500K = 0x001C0001, LBKM = 1 << 30, ALL_EMPTY = 7 << 26 }; /* 2 x 16 cycles a bit */

/* Bank 0 takes every frame of CAN1. */
static void join(struct can *can, uint32_t options, uint32_t timing)
{
    RCC->APB1ENR |= 3 << 25;
    GPIOB->MODER |= 0x0A0A0000, GPIOB->AFRH = 0x990099;
    can->MCR = INRQ;
    UNTIL(can->MSR & 1);
    can->BTR = timing, can->MCR = options;
    UNTIL(!(can->MSR & 1));
    CAN_FILTERS->FS1R = CAN_FILTERS->FA1R = 1, CAN_FILTERS->FMR &= ~FINIT;
}

static void post(int box, uint32_t identifier, uint32_t length)
{
    CAN1->TX[box].DTR = length, CAN1->TX[box].DLR = 0x44332211, CAN1->TX[box].DHR = 0x88776655;
    CAN1->TX[box].IR = identifier | TXRQ;
}

static void empty_fifo(struct can *can, int fifo)
{
    for (reg *status = fifo ? &can->RF1R : &can->RF0R; *status & 3; *status = RFOM0)
        say(can->RX[fifo].IR), say(can->RX[fifo].DTR);
}

static void post_three(uint32_t options)
{
    join(CAN1, options, AT_500K);
    post(0, ID(0x300), 8), post(1, ID(0x200), 1), post(2, 0x1234567 << 3 | IDE | RTR, 2), say(CAN1->TSR);
    UNTIL((CAN1->TSR & ALL_EMPTY) == ALL_EMPTY);
    say(CAN1->TSR);
}

CASE(can_by_id) { post_three(0); }
CASE(can_in_order) { post_three(TXFP); }

CASE(can_abort)
{
    join(CAN1, 0, AT_500K), post(0, ID(1), 8), post(1, ID(2), 8);
    CAN1->TSR = 1 << 7 | 1 << 15, pause(1000), say(CAN1->TSR);
}

static void on_frame(void) { say(CAN1->RX[0].DLR), say(CAN1->RX[0].DHR), empty_fifo(CAN1, 0), count++; }

CASE(can_interrupt)
{
    join(CAN1, 0, AT_500K), CAN1->IER = 2, enable(CAN1_RX0_IRQ, on_frame);
    while (!count)
        WFI();
}

static void read_frames_late(void) { pause(3000), say(CAN1->RF0R), empty_fifo(CAN1, 0); }

CASE(can_read_late) { join(CAN1, 0, AT_500K), read_frames_late(); }
CASE(can_reset) { join(CAN1, 0, AT_500K), CAN1->MCR = 1 << 15, say(CAN1->MCR), say(CAN1->BTR), read_frames_late(); }
CASE(can_locked) { join(CAN1, RFLM, AT_500K), read_frames_late(); }
CASE(can_wrong_rate) { join(CAN1, 0, AT_500K + 1), post(0, ID(1), 0), read_frames_late(), say(CAN1->TSR); }
CASE(can_loop_back) { join(CAN1, 0, AT_500K | 3u << 30), post(0, ID(0x7FF), 3), read_frames_late(); }

CASE(can_wakes)
{
    join(CAN1, 0, AT_500K), CAN1->MCR = SLEEP | AWUM, say(CAN1->MSR), read_frames_late(), say(CAN1->MSR);
}

CASE(can_as_the_hal_starts_it)
{
    RCC->APB1ENR |= 1 << 25, say(CAN1->MCR);
    CAN1->MCR |= INRQ, say(CAN1->MSR), CAN1->MCR &= ~SLEEP, say(CAN1->MSR);
}

/* It posts during the first of the bench's frames. */
static void contend(uint32_t options)
{
    join(CAN1, options, AT_500K), pause(1000), post(0, ID(0x700), 0), pause(1000), say(CAN1->TSR);
}

CASE(can_loses_arbitration) { contend(0); }
CASE(can_gives_up) { contend(NART); }

CASE(can_filters)
{
    join(CAN1, 0, AT_500K), join(CAN2, 0, AT_500K);
    struct can_filters *f = CAN_FILTERS;
    f->FMR = 5 << 8 | FINIT;
    f->BANK[0].R1 = ID(0x100), f->BANK[0].R2 = ID(0x700) | IDE; /* FIFO 0, number 0: 1xxh */
    f->BANK[2].R1 = 0x201 << 21 | 0x200 << 5, f->BANK[2].R2 = 0x123 << 21 | 0x202 << 5; /* FIFO 1: four of 16 bits */
    f->BANK[3].R1 = ID(0x555), f->BANK[3].R2 = ID(0x111);       /* after bank 1's two: numbers 3 and 4 */
    f->BANK[4].R1 = 0xFF08u << 16 | 8, f->BANK[4].R2 = ~0u;     /* FIFO 1, number 4: low extended IDs */
    f->BANK[5].R1 = ID(0x400), f->BANK[5].R2 = ID(0x7FF);       /* CAN2's */
    f->FS1R = 0x29, f->FM1R = 0x0C, f->FFA1R = 0x14, f->FA1R = 0x3D, f->FMR = 5 << 8;
    pause(3000), empty_fifo(CAN1, 0), put('|'), empty_fifo(CAN1, 1), put('|'), empty_fifo(CAN2, 0);
}

static void on_rx_edge(void) { EXTI->IMR = 0, EXTI->PR = ~0, mark(); }

static void stop_until_edge(int line, int interrupt)
{
    EXTI->IMR = EXTI->FTSR = 1 << line, enable(interrupt, on_rx_edge);
    WORD(0xE000ED10) = 4, WFI(), WORD(0xE000ED10) = 0;
}

CASE(serial_ends_stop) { open_line(160, 0), stop_until_edge(3, 9), read_late(); }

CASE(can_ends_stop)
{
    join(CAN1, 0, AT_500K), GPIOB->MODER &= ~(3 << 2 * 8), GPIOB->AFRH &= ~0xF; /* PB8 becomes an input */
    SYSCFG_EXTICR[2] = 1, stop_until_edge(8, 23), say(CAN1->RF0R);
}
