"""The ADCs: RM0090 13.13. The bits agree with ST's SVD file. The pins and the voltages are the data sheet's."""

from dlpemu.regmaps.mcu import block, register
from dlpemu.regmaps.provenance import documented
from dlpemu.regmaps.registers import READ_ONLY
from dlpemu.regmaps.stm32f405.registers import cite

_ADC = documented(cite("13.13"))

SAMPLING_CYCLES = (3, 15, 28, 56, 84, 112, 144, 480)  # by SMP
HIGHEST_HZ = 36_000_000
TRIGGERS = {6: "TIM2", 8: "TIM3", 14: "TIM8"}  # by EXTSEL, those that are a timer's TRGO

_SHARED_PINS = "PA0 PA1 PA2 PA3 PA4 PA5 PA6 PA7 PB0 PB1 PC0 PC1 PC2 PC3 PC4 PC5"
CHANNEL_PINS = {
    "ADC1": _SHARED_PINS,
    "ADC2": _SHARED_PINS,
    "ADC3": "PA0 PA1 PA2 PA3 PF6 PF7 PF8 PF9 PF10 PF3 PC0 PC1 PC2 PC3 PF4 PF5",
}
VDDA = 3.3  # assumed, and so are VREF+ and VBAT
# ADC1's own channels, with the bit of ADC_CCR that connects each: the sensor at 25 °C, VREFINT, and half of VBAT.
INTERNAL_CHANNELS = {16: ("TSVREFE", 0.76), 17: ("TSVREFE", 1.21), 18: ("VBATE", VDDA / 2)}

# fmt: off
ADC = block(
    "adc",
    register(0x00, "SR", _ADC, OVR=5, STRT=4, JSTRT=3, JEOC=2, EOC=1, AWD=0),
    register(0x04, "CR1", _ADC, OVRIE=26, RES=(25, 24), AWDEN=23, JAWDEN=22, DISCNUM=(15, 13), JDISCEN=12, DISCEN=11,
             JAUTO=10, AWDSGL=9, SCAN=8, JEOCIE=7, AWDIE=6, EOCIE=5, AWDCH=(4, 0)),
    register(0x08, "CR2", _ADC, SWSTART=30, EXTEN=(29, 28), EXTSEL=(27, 24), JSWSTART=22, JEXTEN=(21, 20),
             JEXTSEL=(19, 16), ALIGN=11, EOCS=10, DDS=9, DMA=8, CONT=1, ADON=0),
    register(0x0C, "SMPR1", _ADC, SMPR1=(26, 0)),  # three bits a channel, from 10 on
    register(0x10, "SMPR2", _ADC, SMPR2=(29, 0)),
    register(0x24, "HTR", _ADC, 0xFFF, HT=(11, 0)),
    register(0x28, "LTR", _ADC, LT=(11, 0)),
    register(0x2C, "SQR1", _ADC, L=(23, 20), SQ13_TO_16=(19, 0)),  # five bits a rank: its channel
    register(0x30, "SQR2", _ADC, SQ7_TO_12=(29, 0)),
    register(0x34, "SQR3", _ADC, SQ1_TO_6=(29, 0)),
    register(0x4C, "DR", _ADC, 0, READ_ONLY, DATA=(15, 0)),
    names="@14 JOFR1 JOFR2 JOFR3 JOFR4 @38 JSQR JDR1 JDR2 JDR3 JDR4",
    size=0x100,
)

ADC_COMMON = block(
    "adc common",
    register(0x00, "CSR", _ADC, 0, READ_ONLY, ADC3=(21, 16), ADC2=(13, 8), ADC1=(5, 0)),  # each one's SR
    register(0x04, "CCR", _ADC, TSVREFE=23, VBATE=22, ADCPRE=(17, 16), DMA=(15, 14), DDS=13, DELAY=(11, 8),
             MULTI=(4, 0)),
    names="@08 CDR",
    size=0x100,
)
# fmt: on
