// Instants as the site's wall clock shows them, whatever zone the browser is in.
// Axes run in true time, so the hour that repeats in autumn does not fold the line back on itself.
"use strict";

function siteClock(zone, usualOffset) {
  const SECOND = 1000;
  const MINUTE = 60 * SECOND;
  const HOUR = 60 * MINUTE;
  const DAY = 24 * HOUR;
  const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
  const STEPS = [[SECOND, 1, 2, 5, 10, 30], [MINUTE, 1, 2, 5, 10, 15, 30], [HOUR, 1, 2, 3, 6, 12], [DAY, 1, 2, 4, 7, 14]]
    .flatMap(([unit, ...counts]) => counts.map((count) => count * unit));
  const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200];

  let offsetAt;
  try {
    const numeric = Object.fromEntries(["year", "month", "day", "hour", "minute", "second"].map((part) => [part, "numeric"]));
    const format = new Intl.DateTimeFormat("en-US", { timeZone: zone, hourCycle: "h23", ...numeric });
    offsetAt = (ms) => {
      const [month, day, year, ...time] = format.format(ms).match(/\d+/g).map(Number);
      return Date.UTC(year, month - 1, day, ...time) - Math.floor(ms / SECOND) * SECOND;
    };
  } catch {
    // The browser does not know the zone's name.
    offsetAt = () => -Date.parse(`1970-01-01T00:00${usualOffset}`);
  }

  const wall = (ms) => new Date(ms + offsetAt(ms)).toISOString();
  const instant = (wallMs) => wallMs - offsetAt(wallMs - offsetAt(wallMs));

  // At most so many [instant, label] pairs.
  function ticks(fromMs, toMs, most) {
    const first = fromMs + offsetAt(fromMs);
    const last = toMs + offsetAt(toMs);
    const least = (toMs - fromMs) / most;
    const found = [];
    const step = STEPS.find((each) => each >= least);
    if (step) {
      // Counted from a Monday, so that weeks start on one.
      for (let at = Math.ceil((first - 4 * DAY) / step) * step + 4 * DAY; at <= last; at += step) {
        const date = new Date(at);
        const day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
        const time = date.toISOString().slice(11, step < MINUTE ? 19 : 16);
        if (instant(at) + offsetAt(instant(at)) === at) found.push([instant(at), step >= DAY ? day : at % DAY ? time : day]);
      }
    } else {
      const months = MONTH_STEPS.find((each) => each * 30 * DAY >= least) ?? 1200;
      const start = Math.floor((new Date(first).getUTCFullYear() * 12) / months) * months;
      for (let month = start, at; (at = Date.UTC(Math.floor(month / 12), month % 12)) <= last; month += months) {
        if (at >= first) found.push([instant(at), month % 12 ? MONTHS[month % 12] : `${month / 12}`]);
      }
    }
    return found;
  }

  // The day, week, month or year that holds an instant. A week starts on Monday.
  function calendar(unit, ms) {
    const date = new Date(wall(ms));
    const [year, month, day] = [date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate()];
    const monday = day - ((date.getUTCDay() + 6) % 7);
    const start = (later) => ({ day: [year, month, day + later], week: [year, month, monday + 7 * later], month: [year, month + later], year: [year + later, 0] })[unit];
    // Where the clocks skip midnight, the day starts when they do.
    const midnight = (wallMs) => (instant(wallMs) + offsetAt(instant(wallMs)) < wallMs ? wallMs - offsetAt(wallMs - DAY) : instant(wallMs));
    return [0, 1].map((later) => midnight(Date.UTC(...start(later))));
  }

  function periodName([fromMs, toMs], unit) {
    const day = { day: "numeric", month: "short", year: "numeric" };
    const isLately = Math.abs(Date.now() - fromMs) < 60 * DAY;
    const usual = toMs - fromMs > 3 * DAY ? day : { ...day, hour: "2-digit", minute: "2-digit", ...(isLately && { year: undefined }) };
    const parts = { day: { ...day, weekday: "short" }, week: day, month: { month: "long", year: "numeric" }, year: { year: "numeric" } }[unit] ?? usual;
    const ends = [fromMs, unit ? toMs - 1 : toMs].map((ms) => new Date(wall(ms)));
    return new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...parts }).formatRange(...ends);
  }

  // Of the two instants that share a name in autumn, it gives the one nearer to `nearMs`, if that is given.
  function fromField(text, nearMs) {
    const wallMs = Date.parse(`${text}Z`);
    const [first, second] = [-DAY, DAY].map((away) => wallMs - offsetAt(wallMs + away));
    const isRepeated = first < second && [first, second].every((ms) => ms + offsetAt(ms) === wallMs);
    if (!isRepeated || !Number.isFinite(nearMs)) return instant(wallMs);
    return nearMs < (first + second) / 2 ? first : second;
  }

  return {
    ticks,
    calendar,
    periodName,
    text: (ms) => wall(ms).slice(0, 19).replace("T", " "),
    toField: (ms) => wall(ms).slice(0, 16),
    fromField,
  };
}
