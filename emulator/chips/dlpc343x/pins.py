"""Every pin, measured quantity and fault of the controller."""

from typing import Any

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.signals import INPUT, NUMBER, Signal
from dlpemu.regmaps.dlpc343x.layouts import SOURCES


class Pins:
    def __init__(self, chip: Chip) -> None:
        # BOOT is a start-up that cannot go on.
        self.state = chip.state_signal(("OFF", "STARTING", "BOOT", "DISPLAY", "PARKING", "PARKED"))
        self.showing = chip.state_signal(("NONE", *SOURCES, "CURTAIN"), "showing")
        self.last_error = chip.state_signal(("NONE", *chip.map.errors), "last_error")
        self.host_irq = chip.output_pin("HOST_IRQ", 1)  # in reset it floats, and the board pulls it up

        self.resetz = chip.input_pin("RESETZ")
        self.parkz = chip.input_pin("PARKZ", 1)
        self.proj_on = chip.input_pin("GPIO_08", 1)
        self.led_select = [chip.output_pin(f"LED_SEL_{bit}") for bit in (0, 1)]
        self.cmp_ref = chip.output("CMP_REF")  # CMP_PWM, after the board's filter
        self.cmp_out = chip.input_pin("CMP_OUT")
        self.cmp_out.watchers.clear()  # it is only ever sampled
        moved_by_itself: list[Signal[Any]] = [*self.led_select, self.cmp_ref, self.cmp_out]
        for signal in moved_by_itself:
            signal.wakes_pollers = False

        self.dmd_arstz = chip.output_pin("DMD_DEN_ARSTZ")
        self.dmd_park = chip.output_pin("DMD_PARK", 1)
        self.dmd_id = chip.signal("DMD_ID", NUMBER, INPUT, 0)
        self.dmd_link_ok = chip.input_pin("DMD_link_ok", 1)

        self.video_present = chip.input_pin("video_present", 1)
        self.picture_level = chip.input("picture_level", 100, "%")  # of white, in the external video
        self.brightness = chip.output("brightness", "%")  # of all three LEDs at their top code
        self.led_amps = chip.output("LED_amps", "A")  # the set currents' mean over a frame

        chip.fault("video_lost", "the external video stops", self.video_present, 0)
        self.processor_hung = chip.breakable("processor_hung", "the firmware stops, until its watchdog restarts it")
        self.sequencer_hung = chip.breakable("sequencer_hung", "the sequencer stops, and the LEDs go dark")

    @property
    def displaying(self) -> bool:
        return self.state.value == "DISPLAY"
