/* The few registers of the STM32F405 that this firmware uses, with the names of RM0090. */
#include <stdint.h>

typedef volatile uint32_t reg;
#define AT(type, address) ((struct type *)(address))

struct rcc { reg CR, PLLCFGR, CFGR, unused[9], AHB1ENR, AHB2ENR, AHB3ENR, gap, APB1ENR, APB2ENR, more[11], CSR; };
struct gpio { reg MODER, OTYPER, OSPEEDR, PUPDR, IDR, ODR, BSRR, LCKR, AFRL, AFRH; };
struct exti { reg IMR, EMR, RTSR, FTSR, SWIER, PR; };
struct spi { reg CR1, CR2, SR, DR; };
struct usart { reg SR, DR, BRR, CR1, CR2, CR3; };
struct dma { reg LISR, HISR, LIFCR, HIFCR; struct { reg CR, NDTR, PAR, M0AR, M1AR, FCR; } S[8]; };
struct can { reg MCR, MSR, TSR, RF0R, RF1R, IER, ESR, BTR, unused[88]; struct { reg IR, DTR, DLR, DHR; } TX[3], RX[2]; };
struct can_filters { reg FMR, FM1R, gap, FS1R, gap2, FFA1R, gap3, FA1R, unused[8]; struct { reg R1, R2; } BANK[28]; };
struct iwdg { reg KR, PR, RLR; };
struct systick { reg CSR, RVR, CVR; };

#define RCC AT(rcc, 0x40023800)
#define GPIOA AT(gpio, 0x40020000)
#define GPIOB AT(gpio, 0x40020400)
#define EXTI AT(exti, 0x40013C00)
#define SPI1 AT(spi, 0x40013000)
#define USART1 AT(usart, 0x40011000)
#define DMA2 AT(dma, 0x40026400)
#define CAN1 AT(can, 0x40006400)
#define CAN_FILTERS AT(can_filters, 0x40006600)
#define IWDG AT(iwdg, 0x40003000)
#define SYSTICK AT(systick, 0xE000E010)
#define FLASH_ACR (*(reg *)0x40023C00)
#define FLASH_KEYR (*(reg *)0x40023C04)
#define FLASH_SR (*(reg *)0x40023C0C)
#define FLASH_CR (*(reg *)0x40023C10)
#define SYSCFG_EXTICR ((reg *)0x40013808)
#define NVIC_ISER ((reg *)0xE000E100)

enum { HSEON = 1 << 16, HSERDY = 1 << 17, PLLON = 1 << 24, PLLRDY = 1 << 25, PLLSRC_HSE = 1 << 22 };
enum { SW_PLL = 2, SWS_PLL = 2 << 2, PPRE1_DIV4 = 5 << 10, PPRE2_DIV2 = 4 << 13, IWDGRSTF = 1 << 29, RMVF = 1 << 24 };
enum { GPIOAEN = 1 << 0, GPIOBEN = 1 << 1, DMA2EN = 1 << 22, USART1EN = 1 << 4, SPI1EN = 1 << 12, SYSCFGEN = 1 << 14 };
enum { OUTPUT = 1, ALTERNATE = 2, PULL_DOWN = 2 };
enum { MSTR = 1 << 2, SPE = 1 << 6, SSI = 1 << 8, SSM = 1 << 9, RXDMAEN = 1 << 0, TXDMAEN = 1 << 1 };
enum { RXNE = 1 << 0, TXE = 1 << 1, BSY = 1 << 7 };
enum { USART_TXE = 1 << 7, UE = 1 << 13, TE = 1 << 3 };
enum { EN = 1 << 0, TCIE = 1 << 4, TO_PERIPHERAL = 1 << 6, MINC = 1 << 10, CHANNEL_3 = 3 << 25 };
enum { CAN1EN = 1 << 25, INRQ = 1 << 0, INAK = 1 << 0, TME0 = 1 << 26, RFOM0 = 1 << 5, FMPIE0 = 1 << 1, FINIT = 1 << 0 };
enum { TXRQ = 1 << 0, RTR = 1 << 1, IDE = 1 << 2 };
enum { FLASH_CR_PG = 1 << 0, FLASH_CR_SER = 1 << 1, FLASH_CR_X32 = 2 << 8, FLASH_CR_STRT = 1 << 16, FLASH_SR_BSY = 1 << 16 };
enum { EXTI1_IRQ = 7, CAN1_RX0_IRQ = 20, DMA2_STREAM0_IRQ = 56 };
