"""TIM1 to TIM14: RM0090 chapters 17 to 20. The bits agree with ST's SVD file."""

from typing import NamedTuple

from dlpemu.regmaps.mcu import block, register
from dlpemu.regmaps.provenance import documented
from dlpemu.regmaps.registers import WRITE_ONLY
from dlpemu.regmaps.stm32f405.registers import cite

_TIM = documented(cite("17.4"))
_WORD = (31, 0)


class Features(NamedTuple):
    """What one timer has of TIM1's."""

    function: int = 0  # the alternate function of its pins
    pins: tuple[str, ...] = ()  # by channel, those that can carry it: the data sheet's table 9
    top: int = 0xFFFF
    counts_down: bool = False
    is_advanced: bool = False  # it has RCR and BDTR


FEATURES = {
    "TIM1": Features(1, ("PA8 PE9", "PA9 PE11", "PA10 PE13", "PA11 PE14"), counts_down=True, is_advanced=True),
    "TIM2": Features(1, ("PA0 PA5 PA15", "PA1 PB3", "PA2 PB10", "PA3 PB11"), top=0xFFFFFFFF, counts_down=True),
    "TIM3": Features(2, ("PA6 PB4 PC6", "PA7 PB5 PC7", "PB0 PC8", "PB1 PC9"), counts_down=True),
    "TIM4": Features(2, ("PB6 PD12", "PB7 PD13", "PB8 PD14", "PB9 PD15"), counts_down=True),
    "TIM5": Features(2, ("PA0 PH10", "PA1 PH11", "PA2 PH12", "PA3 PI0"), top=0xFFFFFFFF, counts_down=True),
    "TIM6": Features(),
    "TIM7": Features(),
    "TIM8": Features(3, ("PC6 PI5", "PC7 PI6", "PC8 PI7", "PC9 PI2"), counts_down=True, is_advanced=True),
    "TIM9": Features(3, ("PA2 PE5", "PA3 PE6")),
    "TIM10": Features(3, ("PB8 PF6",)),
    "TIM11": Features(3, ("PB9 PF7",)),
    "TIM12": Features(9, ("PB14 PH6", "PB15 PH9")),
    "TIM13": Features(9, ("PA6 PF8",)),
    "TIM14": Features(9, ("PA7 PF9",)),
}

# Every timer is given TIM1's registers. Assumed: TIM6 and TIM7 start with ARR at FFFFh, and so do TIM9 and TIM12,
# though the manual's map of their registers shows 0.
# fmt: off
TIM = block(
    "timer",
    register(0x00, "CR1", _TIM, CKD=(9, 8), ARPE=7, CMS=(6, 5), DIR=4, OPM=3, URS=2, UDIS=1, CEN=0),
    register(0x04, "CR2", _TIM, OIS=(14, 8), TI1S=7, MMS=(6, 4), CCDS=3, CCUS=2, CCPC=0),
    register(0x08, "SMCR", _TIM, ETP=15, ECE=14, ETPS=(13, 12), ETF=(11, 8), MSM=7, TS=(6, 4), SMS=(2, 0)),
    register(0x0C, "DIER", _TIM, TDE=14, COMDE=13, CC4DE=12, CC3DE=11, CC2DE=10, CC1DE=9, UDE=8, BIE=7, TIE=6, COMIE=5,
             CC4IE=4, CC3IE=3, CC2IE=2, CC1IE=1, UIE=0),
    register(0x10, "SR", _TIM, CC4IF=4, CC3IF=3, CC2IF=2, CC1IF=1, UIF=0),
    register(0x14, "EGR", _TIM, 0, WRITE_ONLY, BG=7, TG=6, COMG=5, CC4G=4, CC3G=3, CC2G=2, CC1G=1, UG=0),
    register(0x18, "CCMR1", _TIM, OC2CE=15, OC2M=(14, 12), OC2PE=11, OC2FE=10, CC2S=(9, 8), OC1CE=7, OC1M=(6, 4),
             OC1PE=3, OC1FE=2, CC1S=(1, 0)),
    register(0x1C, "CCMR2", _TIM, OC4CE=15, OC4M=(14, 12), OC4PE=11, OC4FE=10, CC4S=(9, 8), OC3CE=7, OC3M=(6, 4),
             OC3PE=3, OC3FE=2, CC3S=(1, 0)),
    register(0x20, "CCER", _TIM, CC4NP=15, CC4P=13, CC4E=12, CC3NP=11, CC3NE=10, CC3P=9, CC3E=8, CC2NP=7, CC2NE=6,
             CC2P=5, CC2E=4, CC1NP=3, CC1NE=2, CC1P=1, CC1E=0),
    register(0x24, "CNT", _TIM, CNT=_WORD),
    register(0x28, "PSC", _TIM, PSC=(15, 0)),
    register(0x2C, "ARR", _TIM, 0xFFFFFFFF, ARR=_WORD),
    register(0x30, "RCR", _TIM, REP=(7, 0)),
    register(0x34, "CCR1", _TIM, CCR1=_WORD),
    register(0x38, "CCR2", _TIM, CCR2=_WORD),
    register(0x3C, "CCR3", _TIM, CCR3=_WORD),
    register(0x40, "CCR4", _TIM, CCR4=_WORD),
    register(0x44, "BDTR", _TIM, MOE=15, AOE=14, BKP=13, BKE=12, OSSR=11, OSSI=10, LOCK=(9, 8), DTG=(7, 0)),
    names="@48 DCR DMAR OR",
)
# fmt: on
