"""The errors that the DLPC3433 flags. It has no error codes: ours is the read's op-code, then the flag's bit."""

from dlpemu.regmaps.commands import ErrorCode
from dlpemu.regmaps.dlpc343x.sources import C_API, sibling
from dlpemu.regmaps.provenance import ASSUMED

COMMUNICATION, SYSTEM, SHORT = "communication", "system", "short"  # the status that has the flag
_D1, _D3 = sibling("DLPU062B"), sibling("DLPU081B")

# In Communication Status and System Status, an error's flag has the same name in lower case.
ERRORS = [
    ErrorCode("UNKNOWN_OPCODE", 0xD300, COMMUNICATION, "there is no such command", _D3),
    ErrorCode("OUT_OF_RANGE", 0xD301, COMMUNICATION, "a value is out of range", _D3),
    ErrorCode("PROCESSING_ERROR", 0xD302, COMMUNICATION, "the command could not be carried out", _D3),
    ErrorCode("BATCH_ERROR", 0xD303, COMMUNICATION, "a command in a batch file failed", _D3),
    ErrorCode("WRONG_READ", 0xD304, COMMUNICATION, "the host read too few or too many bytes", _D3),
    ErrorCode("WRONG_LENGTH", 0xD305, COMMUNICATION, "a command had too few or too many bytes", _D3),
    ErrorCode("BUS_TIMEOUT", 0xD306, COMMUNICATION, "the bus timed out", _D3),
    ErrorCode("DMD_DEVICE", 0xD100, SYSTEM, "the DMD or one of its supplies failed", C_API),
    ErrorCode("DMD_INTERFACE", 0xD101, SYSTEM, "the DMD interface's power management is set up wrongly", _D1),
    ErrorCode("DMD_TRAINING", 0xD102, SYSTEM, "the DMD's link did not train", _D1),
    ErrorCode("LED_NOT_CONNECTED", 0xD10E, SYSTEM, "an LED does not carry its current", _D1),
    ErrorCode("SEQUENCE_ABORT", 0xD110, SYSTEM, "a fast park ended the sequence", C_API),
    ErrorCode("SEQUENCE_ERROR", 0xD111, SYSTEM, "the sequencer failed", C_API),
    ErrorCode("SUPPLY_LOW", 0xD112, SYSTEM, "SYSPWR is or was low", C_API),
    ErrorCode("PRODUCT_CONFIGURATION", 0xD11C, SYSTEM, "the DMD is not the one that the image is for", C_API),
    ErrorCode("WATCHDOG_TIMEOUT", 0xD11D, SYSTEM, "the watchdog restarted the controller", C_API),
    ErrorCode(
        "PMIC_FAULT",
        0xD003,
        SHORT,
        "a system error that System Status does not name: the DLPA3000 is hot or silent",
        ASSUMED,
    ),
    ErrorCode("FLASH_WRITE_FAILED", 0xD005, SHORT, "the flash did not take the data", sibling("DLPU078A")),
]
