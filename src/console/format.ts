const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

export const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 }).format;
export const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 }).format;
const precise = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 }).format;

/** Small figures keep their decimals. */
export function figure(value: number | null | undefined): string {
  if (value === null || value === undefined) return '–';
  return value < 100 ? precise(value) : whole(value);
}

export function bytes(count: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, count)) / 10));
  return `${figure(count / 1024 ** power)} ${UNITS[power]}`;
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (minutes === 0) return `${seconds} s`;
  if (hours === 0) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days`;
}

// In local time. Sweden writes dates as ISO 8601 does.
export const date = new Intl.DateTimeFormat('sv', { dateStyle: 'short', timeStyle: 'medium' }).format;
export const time = new Intl.DateTimeFormat('sv', { timeStyle: 'medium' }).format;

/** With its day, unless that is today. */
export function moment(at: number): string {
  return new Date(at).toDateString() === new Date().toDateString() ? time(at) : date(at);
}

export function exactTime(at: number): string {
  return `${time(at)}.${String(Math.floor(at % 1000)).padStart(3, '0')}`;
}

/** Characters that would hide text or reorder it are spelled out. */
export function visible(text: string): string {
  return text.replace(
    /[^\P{Cc}\n\t]|\p{Bidi_Control}/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
