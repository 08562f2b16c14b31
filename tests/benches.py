"""A board with channels and bench signals."""

DBC = """\
VERSION ""
NS_ :
BS_:
BU_: BODY HUD

BO_ 256 HudRequest: 4 BODY
 SG_ Ignition : 0|2@1+ (1,0) [0|2] "" HUD
 SG_ Brightness : 8|8@1+ (0.5,0) [0|100] "%" HUD
 SG_ Outside : 23|12@0- (0.1,0) [-40|85] "degC" HUD

BO_ 2147484160 HudStatus: 8 HUD
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" BODY
 SG_ Code m1 : 15|16@0+ (1,0) [0|0] "" BODY
 SG_ Volts m2 : 8|8@1+ (0.1,0) [0|0] "V" BODY

BA_DEF_ SG_ "GenSigStartValue" INT 0 65535;
BA_DEF_DEF_ "GenSigStartValue" 0;
BA_ "GenSigStartValue" SG_ 256 Brightness 100;
VAL_ 256 Ignition 0 "Off" 1 "Run" 3 "Not available";
"""
BOARD = """\
include = "pico"

[serial.vehicle]
node = "/dev/ttyS1"
baud = 100000

[can.body]
node = "can0"
bitrate = "500 kbit/s"
dbc = "body.dbc"

[can.fast]
data_bitrate = "2 Mbit/s"

[bench]
IGN = "low"
LAMP = "low"
AMBIENT = "1.2 V"
"""
BYTE = 100_000  # ns: ten bits at that baud rate


def bench_board(folder, more="", dbc=DBC):
    (folder / "body.dbc").write_text(dbc)
    (folder / "bench.toml").write_text(BOARD + more)
    return folder / "bench.toml"
