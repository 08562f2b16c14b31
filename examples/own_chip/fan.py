"""A fan controller on I2C: write a duty cycle, and read the speed once the fan has spun up."""

from dlpemu.emulator.kit import MS, Chip, ChipMap, Field, I2cTarget, Register, RegisterMap


class Fan(Chip, I2cTarget):
    MAP = ChipMap("FAN1", RegisterMap([Register(0, "DUTY", Field("DUTY", 8)), Register(1, "SPEED", Field("SPEED", 8))]))
    SAVED = ("pointer",)  # what a snapshot needs beyond registers, signals and timers
    address = 0x2E

    def build(self) -> None:
        self.pointer, self.addressing = 0, False
        self.stalled = self.breakable("stalled", "something blocks the blades")
        self.alert = self.output_pin("ALERT")
        self.spin_up = self.timer("spin_up", self.settle)
        self.i2c_port("i2c", self)

    def update(self) -> None:
        if not self.spin_up.running:
            self.regs["SPEED"] = 0 if self.stalled.value else self.regs["DUTY"]
            self.alert.drive(int(self.regs["SPEED"] < self.regs["DUTY"]))

    def start(self, address: int, read: bool) -> bool:
        self.addressing = True
        return address == self.address

    def write(self, byte: int) -> bool:
        if self.addressing:
            self.pointer, self.addressing = byte & 1, False
        elif self.pointer:
            self.violation("read-only", "SPEED is read-only", "FAN1 data sheet")
        else:
            self.regs["DUTY"] = byte
            self.spin_up.start(500 * MS)
        return True

    def read(self) -> int:
        return self.regs.values[self.pointer]
