"""STM32F405: where its peripherals are. Sources: RM0090 Rev 18 and 22, and the data sheet, DS8626 Rev 12.

Addresses are from the manual's 2.3, clock enables from 7.3 and interrupts from 12.1.3. ST's CMSIS header agrees.
"""

from dlpemu.common.values import US
from dlpemu.regmaps.mcu import Part, Unit, block
from dlpemu.regmaps.stm32f405 import registers as r
from dlpemu.regmaps.stm32f405 import unmodelled
from dlpemu.regmaps.stm32f405.adc import ADC, ADC_COMMON
from dlpemu.regmaps.stm32f405.can import CAN_MASTER, CAN_SLAVE
from dlpemu.regmaps.stm32f405.flash import FLASH_INTERFACE
from dlpemu.regmaps.stm32f405.rtc import RTC
from dlpemu.regmaps.stm32f405.timers import TIM
from dlpemu.regmaps.stm32f405.usart import USART

MHZ = 1_000_000
HSI_HZ, LSI_HZ, LSE_HZ = 16 * MHZ, 32_000, 32_768
# The limits at 2.7 to 3.6 V: RM0090 3.5.1, 7.2 and 7.3.2. The PLL's input is the data sheet's, from 6.3.10, which is a
# little wider than the manual's 1 to 2 MHz.
HIGHEST_HZ = {"SYSCLK": 168 * MHZ, "APB1": 42 * MHZ, "APB2": 84 * MHZ}
PLL_INPUT_HZ, VCO_HZ = (0.95 * MHZ, 2.1 * MHZ), (100 * MHZ, 432 * MHZ)
PLL_FACTORS = {"PLLM": (2, 63), "PLLN": (50, 432)}
HZ_A_WAIT_STATE, HIGHEST_HZ_AT_SCALE_2 = 30 * MHZ, 144 * MHZ

# From a wake-up to the first instruction. Stop's are by LPDS and FPDS. Typical, from the data sheet's table 29.
STOP_WAKE_UP_TIMES = {(0, 0): 13 * US, (1, 0): 17 * US, (0, 1): 105 * US, (1, 1): 110 * US}
POWER_DOWN_RESET_VOLTS = 1.68  # VPDR, typical
STANDBY_WAKE_UP_TIME = 375 * US
WAKE_UP_PIN, RTC_LINES = "PA0", (17, 21, 22)  # those of EXTI

FLASH = range(0x0800_0000, 0x0810_0000)
SRAM = range(0x2000_0000, 0x2002_0000)
CCM = range(0x1000_0000, 0x1001_0000)  # which only the CPU can reach
APB1, APB2 = range(0x4000_0000, 0x4000_8000), range(0x4001_0000, 0x4001_8000)
PORTS = "ABCDEFGHI"
_EXTI_INTERRUPTS = (6, 7, 8, 9, 10, *[23] * 5, *[40] * 6, 1, 41, 42, 62, 76, 2, 3)  # by line
_STREAM_INTERRUPTS = {1: (11, 12, 13, 14, 15, 16, 17, 47), 2: (56, 57, 58, 59, 60, 68, 69, 70)}
_DMA_BASES = {1: 0x4002_6000, 2: 0x4002_6400}

# The controller, stream and channel that can serve each request: RM0090 10.3.3, and the same tables in ST's AN4031.
DMA_REQUESTS = {
    "SPI1_RX": ((2, 0, 3), (2, 2, 3)),
    "SPI1_TX": ((2, 3, 3), (2, 5, 3)),
    "SPI2_RX": ((1, 3, 0),),
    "SPI2_TX": ((1, 4, 0),),
    "SPI3_RX": ((1, 0, 0), (1, 2, 0)),
    "SPI3_TX": ((1, 5, 0), (1, 7, 0)),
    "I2C1_RX": ((1, 0, 1), (1, 5, 1)),
    "I2C1_TX": ((1, 6, 1), (1, 7, 1)),
    "I2C2_RX": ((1, 2, 7), (1, 3, 7)),
    "I2C2_TX": ((1, 7, 7),),
    "I2C3_RX": ((1, 2, 3),),
    "I2C3_TX": ((1, 4, 3),),
    "USART1_TX": ((2, 7, 4),),
    "USART2_TX": ((1, 6, 4),),
    "USART3_TX": ((1, 3, 4), (1, 4, 7)),
    "UART4_TX": ((1, 4, 4),),
    "UART5_TX": ((1, 7, 4),),
    "USART6_TX": ((2, 6, 5), (2, 7, 5)),
    "USART1_RX": ((2, 2, 4), (2, 5, 4)),
    "USART2_RX": ((1, 5, 4),),
    "USART3_RX": ((1, 1, 4),),
    "UART4_RX": ((1, 2, 4),),
    "UART5_RX": ((1, 0, 4),),
    "USART6_RX": ((2, 1, 5), (2, 2, 5)),
    "ADC1": ((2, 0, 0), (2, 4, 0)),
    "ADC2": ((2, 2, 1), (2, 3, 1)),
    "ADC3": ((2, 0, 2), (2, 1, 2)),
}

# From the data sheet's table 9: each alternate function's number, and the pins that can carry it.
PIN_FUNCTIONS = {
    "SPI1_SCK": (5, "PA5 PB3"),
    "SPI1_MOSI": (5, "PA7 PB5"),
    "SPI2_SCK": (5, "PB10 PB13 PI1"),
    "SPI2_MOSI": (5, "PB15 PC3 PI3"),
    "SPI3_SCK": (6, "PB3 PC10"),
    "SPI3_MOSI": (6, "PB5 PC12"),
    "I2C1_SCL": (4, "PB6 PB8"),
    "I2C1_SDA": (4, "PB7 PB9"),
    "I2C2_SCL": (4, "PB10 PF1 PH4"),
    "I2C2_SDA": (4, "PB11 PF0 PH5"),
    "I2C3_SCL": (4, "PA8 PH7"),
    "I2C3_SDA": (4, "PC9 PH8"),
    "USART1_TX": (7, "PA9 PB6"),
    "USART2_TX": (7, "PA2 PD5"),
    "USART3_TX": (7, "PB10 PC10 PD8"),
    "UART4_TX": (8, "PA0 PC10"),
    "UART5_TX": (8, "PC12"),
    "USART6_TX": (8, "PC6 PG14"),
    "USART1_RX": (7, "PA10 PB7"),
    "USART2_RX": (7, "PA3 PD6"),
    "USART3_RX": (7, "PB11 PC11 PD9"),
    "UART4_RX": (8, "PA1 PC11"),
    "UART5_RX": (8, "PD2"),
    "USART6_RX": (8, "PC7 PG9"),
    "CAN1_RX": (9, "PA11 PB8 PD0 PI9"),
    "CAN1_TX": (9, "PA12 PB9 PD1 PH13"),
    "CAN2_RX": (9, "PB5 PB12"),
    "CAN2_TX": (9, "PB6 PB13"),
}

_UNITS = (
    Unit("TIM2", 0x4000_0000, TIM, ("APB1", 0), (28,)),
    Unit("TIM3", 0x4000_0400, TIM, ("APB1", 1), (29,)),
    Unit("TIM4", 0x4000_0800, TIM, ("APB1", 2), (30,)),
    Unit("TIM5", 0x4000_0C00, TIM, ("APB1", 3), (50,)),
    Unit("TIM6", 0x4000_1000, TIM, ("APB1", 4), (54,)),
    Unit("TIM7", 0x4000_1400, TIM, ("APB1", 5), (55,)),
    Unit("TIM12", 0x4000_1800, TIM, ("APB1", 6), (43,)),
    Unit("TIM13", 0x4000_1C00, TIM, ("APB1", 7), (44,)),
    Unit("TIM14", 0x4000_2000, TIM, ("APB1", 8), (45,)),
    Unit("RTC", 0x4000_2800, RTC),
    Unit("WWDG", 0x4000_2C00, r.WWDG, ("APB1", 11), (0,)),
    Unit("IWDG", 0x4000_3000, r.IWDG),
    Unit("I2S2ext", 0x4000_3400, unmodelled.I2S_EXTENSION),
    Unit("SPI2", 0x4000_3800, r.SPI_BLOCK, ("APB1", 14), (36,)),
    Unit("SPI3", 0x4000_3C00, r.SPI_BLOCK, ("APB1", 15), (51,)),
    Unit("I2S3ext", 0x4000_4000, unmodelled.I2S_EXTENSION),
    Unit("USART2", 0x4000_4400, USART, ("APB1", 17), (38,)),
    Unit("USART3", 0x4000_4800, USART, ("APB1", 18), (39,)),
    Unit("UART4", 0x4000_4C00, USART, ("APB1", 19), (52,)),
    Unit("UART5", 0x4000_5000, USART, ("APB1", 20), (53,)),
    Unit("I2C1", 0x4000_5400, r.I2C_BLOCK, ("APB1", 21), (31, 32)),
    Unit("I2C2", 0x4000_5800, r.I2C_BLOCK, ("APB1", 22), (33, 34)),
    Unit("I2C3", 0x4000_5C00, r.I2C_BLOCK, ("APB1", 23), (72, 73)),
    Unit("CAN1", 0x4000_6400, CAN_MASTER, ("APB1", 25), (19, 20, 21, 22)),
    Unit("CAN2", 0x4000_6800, CAN_SLAVE, ("APB1", 26), (63, 64, 65, 66)),
    Unit("PWR", 0x4000_7000, r.PWR, ("APB1", 28)),
    Unit("DAC", 0x4000_7400, unmodelled.DAC, ("APB1", 29)),
    Unit("TIM1", 0x4001_0000, TIM, ("APB2", 0), (25, 27)),
    Unit("TIM8", 0x4001_0400, TIM, ("APB2", 1), (44, 46)),
    Unit("USART1", 0x4001_1000, USART, ("APB2", 4), (37,)),
    Unit("USART6", 0x4001_1400, USART, ("APB2", 5), (71,)),
    Unit("ADC1", 0x4001_2000, ADC, ("APB2", 8), (18,)),
    Unit("ADC2", 0x4001_2100, ADC, ("APB2", 9), (18,)),
    Unit("ADC3", 0x4001_2200, ADC, ("APB2", 10), (18,)),
    Unit("ADC", 0x4001_2300, ADC_COMMON),
    Unit("SDIO", 0x4001_2C00, unmodelled.SDIO, ("APB2", 11), (49,)),
    Unit("SPI1", 0x4001_3000, r.SPI_BLOCK, ("APB2", 12), (35,)),
    Unit("SYSCFG", 0x4001_3800, r.SYSCFG, ("APB2", 14)),
    Unit("EXTI", 0x4001_3C00, r.EXTI, None, _EXTI_INTERRUPTS),
    Unit("TIM9", 0x4001_4000, TIM, ("APB2", 16), (24,)),
    Unit("TIM10", 0x4001_4400, TIM, ("APB2", 17), (25,)),
    Unit("TIM11", 0x4001_4800, TIM, ("APB2", 18), (26,)),
    *(
        Unit(f"GPIO{port}", 0x4002_0000 + 0x400 * n, r.GPIO, ("AHB1", n), resets=r.GPIO_RESETS.get(port, {}))
        for n, port in enumerate(PORTS)
    ),
    Unit("CRC", 0x4002_3000, r.CRC, ("AHB1", 12)),
    Unit("RCC", 0x4002_3800, r.RCC, None, (5,)),
    Unit("FLASH", 0x4002_3C00, FLASH_INTERFACE, None, (4,)),
    Unit("BKPSRAM", 0x4002_4000, block("backup SRAM", size=0x1000), ("AHB1", 18)),
    *(Unit(f"DMA{n}", base, r.DMA, ("AHB1", 20 + n)) for n, base in _DMA_BASES.items()),
    *(
        Unit(f"DMA{n}_Stream{stream}", base + 0x10 + 0x18 * stream, r.DMA_STREAM, ("AHB1", 20 + n), (interrupt,))
        for n, base in _DMA_BASES.items()
        for stream, interrupt in enumerate(_STREAM_INTERRUPTS[n])
    ),
    Unit("OTG_HS", 0x4004_0000, unmodelled.OTG_HS, ("AHB1", 29), (74, 75, 77)),
    Unit("OTG_FS", 0x5000_0000, unmodelled.OTG_FS, ("AHB2", 7), (67,)),
    Unit("RNG", 0x5006_0800, unmodelled.RNG, ("AHB2", 6), (80,)),
    Unit("FSMC", 0xA000_0000, unmodelled.FSMC, ("AHB3", 0), (48,)),
    Unit("SIGNATURE", 0x1FFF_7A10, r.SIGNATURE),
    Unit("DWT", 0xE000_1000, r.DWT),
    Unit("ITM", 0xE000_0000, block("trace", size=0x1000)),
    Unit("TPIU", 0xE004_0000, block("trace", size=0x1000)),
    Unit("DBGMCU", 0xE004_2000, r.DBGMCU),
    Unit("OPTION_BYTES", 0x1FFF_C000, unmodelled.OPTION_BYTES),
)

PART = Part(
    name="STM32F405",
    manual="RM0090",
    machine="netduinoplus2",
    machine_clock="SYSCLK",
    flash=FLASH,
    rams=(SRAM, CCM),
    windows=(
        range(0x4000_0000, 0x4008_0000),
        range(0x5000_0000, 0x5006_1000),
        range(0x1FFF_7000, 0x1FFF_8000),
        range(0x1FFF_C000, 0x1FFF_C400),
        range(0xA000_0000, 0xA000_1000),
        range(0xE000_0000, 0xE000_2000),
        range(0xE004_0000, 0xE004_1000),
        range(0xE004_2000, 0xE004_2400),
    ),
    units={unit.name: unit for unit in _UNITS},
    other_interrupts={81: "FPU"},
    pins=tuple(f"P{port}{n}" for port in PORTS for n in range(12 if port == "I" else 16)),
    crystals=range(1 * MHZ, 50 * MHZ + 1),  # the data sheet's 6.3.8, for an external clock
)
