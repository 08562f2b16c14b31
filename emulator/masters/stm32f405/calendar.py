"""The RTC's time and date, as RTC_TR and RTC_DR hold them. Every fourth year is a leap year."""

from typing import NamedTuple

from dlpemu.regmaps.stm32f405.rtc import ALARM, RTC

HOUR, _DAY = 3600, 86400
_DAYS_IN = dict(enumerate((31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), start=1))


class Calendar(NamedTuple):
    time: int = 0
    date: int = RTC.registers.by_name["DR"].reset

    def later(self, seconds: int, is_12_hour: bool) -> "Calendar":
        """Move on by less than a day. Going back stops at midnight."""
        hours, minutes, second = (_read(name, self.time) for name in ("HOURS", "MINUTES", "SECONDS"))
        if is_12_hour:
            hours = hours % 12 + 12 * RTC.field("PM", self.time)
        total = hours * HOUR + minutes * 60 + second
        if total + seconds < 0:
            return self
        days, total = divmod(total + seconds, _DAY)
        hours, is_pm = total // HOUR, False
        if is_12_hour:
            hours, is_pm = hours % 12 or 12, hours >= 12
        time = _write(PM=is_pm, HOURS=hours, MINUTES=total // 60 % 60, SECONDS=total % 60)
        return Calendar(time, self._tomorrow() if days else self.date)

    def matches(self, alarm: int) -> bool:
        """Compare the fields that an alarm register does not mask. Those of the time are placed as in RTC_TR."""
        day = RTC.field("WDU" if ALARM.field("WDSEL", alarm) else "DAY", self.date)
        differs = {
            "MSK1": (alarm ^ self.time) & ALARM.mask("SECONDS"),
            "MSK2": (alarm ^ self.time) & ALARM.mask("MINUTES"),
            "MSK3": (alarm ^ self.time) & ALARM.mask("PM_AND_HOURS"),
            "MSK4": ALARM.field("DAY", alarm) ^ day,
        }
        return all(ALARM.field(mask, alarm) or not difference for mask, difference in differs.items())

    def _tomorrow(self) -> int:
        year, month, day, weekday = (_read(name, self.date) for name in ("YEAR", "MONTH", "DAY", "WDU"))
        day += 1
        if day > _DAYS_IN.get(month, 31) + (month == 2 and year % 4 == 0):
            day, month = 1, month + 1
        if month > 12:
            month, year = 1, year + 1
        return _write(YEAR=year % 100, MONTH=month, DAY=day, WDU=weekday % 7 + 1)


def _read(field: str, word: int) -> int:
    tens, units = divmod(RTC.field(field, word), 16)
    return 10 * tens + units


def _write(**fields: int) -> int:
    return sum((value // 10 * 16 + value % 10) << RTC.registers.places[name][1] for name, value in fields.items())
