"""/dev/watchdog (drivers/watchdog/watchdog_dev.c).

Assumed: the driver is built without nowayout, has no pretimeout, and is stopped when the host boots.
"""

from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.host import LONGEST_WATCHDOG_TIMEOUT
from dlpemu.emulator.core.host_power import OFF, HostPower
from dlpemu.emulator.masters.linux.file import Call, Failure, File
from dlpemu.protocols.linux import watchdog
from dlpemu.protocols.linux.ioctl import Errno

_OPTIONS = (
    watchdog.WDIOF_CARDRESET | watchdog.WDIOF_SETTIMEOUT | watchdog.WDIOF_MAGICCLOSE | watchdog.WDIOF_KEEPALIVEPING
)
_LONGEST_WRITE = 4096  # that is searched for the magic character


class Watchdog:
    """The timer, which outlasts the program's descriptor for it."""

    def __init__(self, host: HostPower) -> None:
        self._host = host
        self._timer = host.clock.scratch_timer(self._expire)
        self.timeout = host.options.watchdog_timeout
        self.has_reset_the_host = False
        self.is_open = False
        host.state.watchers.append(self._on_state)

    @property
    def is_running(self) -> bool:
        return self._timer.running

    @property
    def time_left(self) -> int:
        return self._timer.due - self._host.clock.now if self.is_running else self.timeout

    def start(self) -> None:
        self._timer.start(self.timeout)

    def stop(self) -> None:
        self._timer.cancel()

    def ping(self) -> None:
        if self.is_running:
            self.start()

    def _on_state(self) -> None:
        if not self._host.is_up:
            self.stop()
            self.timeout = self._host.options.watchdog_timeout
        if self._host.state.value == OFF:
            self.has_reset_the_host = False

    def _expire(self) -> None:
        message = f"{self._host.options.watchdog} was not written for {show_duration(self.timeout)}, and reset the host"
        self._host.warning("watchdog-reset", message, "Linux's watchdog API")
        self.has_reset_the_host = True
        self._host.reset()


class WatchdogFile(File):
    device: Watchdog

    def __init__(self, path: str, device: Watchdog) -> None:
        if device.is_open:
            raise Failure(Errno.EBUSY)
        super().__init__(path)
        self.device = device
        self._may_stop = False  # the last write had the magic character
        self._was_pinged = False
        device.is_open = True
        device.start()

    def release(self) -> None:
        self.device.is_open = False
        if self._may_stop:
            self.device.stop()
        else:
            self.device.ping()

    def write(self, call: Call, address: int, size: int, offset: int | None) -> int:
        size = min(size, _LONGEST_WRITE)
        if size:
            self._may_stop = watchdog.MAGIC in call.read(address, size)
            self._ping()
        return size

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        match request:
            case watchdog.WDIOC_GETSUPPORT:
                info = {"options": _OPTIONS, "firmware_version": 0, "identity": "dlpemu watchdog"}
                call.write(argument, watchdog.INFO.build(info))
            case watchdog.WDIOC_KEEPALIVE:
                self._ping()
            case watchdog.WDIOC_SETOPTIONS:
                self._set_options(call.parse(watchdog.INT, argument))
            case watchdog.WDIOC_SETTIMEOUT:
                self._set_timeout(call.parse(watchdog.INT, argument) * SECOND)
            case watchdog.WDIOC_SETPRETIMEOUT:
                raise Failure(Errno.EOPNOTSUPP)
            case _:
                call.write(argument, watchdog.INT.build(self._report(request)))
        return 0

    def _ping(self) -> None:
        self._was_pinged = True
        self.device.ping()

    def _set_options(self, options: int) -> None:
        if options & watchdog.WDIOS_DISABLECARD:
            self.device.stop()
        if options & watchdog.WDIOS_ENABLECARD and not self.device.is_running:
            self.device.start()

    def _set_timeout(self, timeout: int) -> None:
        if not 0 < timeout <= LONGEST_WATCHDOG_TIMEOUT:
            raise Failure(Errno.EINVAL)
        self.device.timeout = timeout
        self._ping()

    def _report(self, request: int) -> int:
        device = self.device
        boot_status = watchdog.WDIOF_CARDRESET if device.has_reset_the_host else 0
        match request:
            case watchdog.WDIOC_GETBOOTSTATUS:
                return boot_status
            case watchdog.WDIOC_GETSTATUS:
                pinged, self._was_pinged = watchdog.WDIOF_KEEPALIVEPING if self._was_pinged else 0, False
                return boot_status | pinged | (watchdog.WDIOF_MAGICCLOSE if self._may_stop else 0)
            case watchdog.WDIOC_GETTIMEOUT:
                return device.timeout // SECOND
            case watchdog.WDIOC_GETTIMELEFT:
                return device.time_left // SECOND
            case watchdog.WDIOC_GETPRETIMEOUT:
                return 0
            case watchdog.WDIOC_GETTEMP:
                raise Failure(Errno.ENOTTY)
        raise self.unknown(request, Errno.ENOTTY)
