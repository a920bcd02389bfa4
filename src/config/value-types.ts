import { isIP } from 'node:net';
import { parseHttpUrl } from '../util/http-request.ts';

/** How a setting's text becomes a value. */
export interface ValueType<Value> {
  /** Completes "must be ...". */
  readonly expected: string;
  /** Undefined if the text is not such a value. */
  parse(text: string): Value | undefined;
}

/** Timers overflow beyond this. */
export const MAX_INT = 2 ** 31 - 1;
const UNIT_MS: Readonly<Record<string, number>> = { ns: 1e-6, us: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
const ISO_DURATION = /^p(?=.*\d)(?:(\d+)d)?(?:t(?:(\d+)h)?(?:(\d+)m)?(?:(\d+(?:\.\d+)?)s)?)?$/;
const CLOCK_DURATION = /^(?=.)(?:(\d+(?:\.\d+)?)h)?(?:(\d+(?:\.\d+)?)m)?(?:(\d+(?:\.\d+)?)s)?$/;
const BOOLEANS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

/** The same text, with another value. */
export function mapped<From, const To>({ expected, parse }: ValueType<From>, map: (value: From) => To): ValueType<To> {
  return {
    expected,
    parse(written) {
      const value = parse(written);
      return value === undefined ? undefined : map(value);
    },
  };
}

export const text: ValueType<string> = { expected: 'text', parse: (value) => value };

export const host: ValueType<string> = {
  expected: 'a host name or address, without scheme or port',
  parse: (value) =>
    /^(?:([\w.-]+)|\[?([\da-f]*:[\da-f.]*:[\da-f:.]*(?:%\w+)?)\]?)$/i.exec(value)?.slice(1).find(Boolean),
};

export const boolean: ValueType<boolean> = {
  expected: 'true or false',
  parse: (value) => BOOLEANS.get(value.toLowerCase()),
};

export const list: ValueType<string[]> = {
  expected: 'a comma-separated list',
  parse: (value) => value.split(',').flatMap((item) => item.trim() || []),
};

export function integer(min: number, max = MAX_INT): ValueType<number> {
  return {
    expected: `a whole number from ${min} to ${max}`,
    parse: (value) =>
      /^[+-]?\d+$/.test(value) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined,
  };
}

export const port = integer(0, 65_535);

export const hosts: ValueType<{ host: string; port: number | undefined }[]> = {
  expected: 'a comma-separated list such as backup, backup:5672 or [::1]:5672',
  parse(value) {
    const items = list.parse(value)?.map((item) => {
      const [, name = item, number] = /^([^:]+|\[.+\]):(\d+)$/.exec(item) ?? [];
      const parsed = { host: host.parse(name) ?? '', port: number === undefined ? undefined : port.parse(number) || 0 };
      return parsed.host === '' || parsed.port === 0 ? undefined : parsed;
    });
    return items?.every((item) => item !== undefined) ? items : undefined;
  },
};

export interface AddressRange {
  readonly network: string;
  readonly prefix: number;
}

export const addressRanges: ValueType<AddressRange[]> = {
  expected: 'a comma-separated list of IP addresses or ranges, such as 10.0.0.0/8',
  parse(value) {
    const ranges = list.parse(value)?.map(rangeOf);
    return ranges?.every((range) => range !== undefined) ? ranges : undefined;
  },
};

function rangeOf(value: string): AddressRange | undefined {
  const [, network = '', length] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(value) ?? [];
  const bits = isIP(network) === 6 ? 128 : 32;
  const prefix = Number(length ?? bits);
  return isIP(network) && prefix <= bits ? { network, prefix } : undefined;
}

export const httpUrl: ValueType<string> = {
  expected: 'an http:// or https:// URL without a login',
  parse(value) {
    const url = parseHttpUrl(value);
    return url && url.username + url.password === '' ? value : undefined;
  },
};

/** A number that sorts as versions do. */
export const versionOf = (major: number, minor: number, patch = 0): number => (major * 1000 + minor) * 1000 + patch;

export const routerVersion: ValueType<number> = {
  expected: 'a Hono version from 1.5 on, such as 1.12 or 2.1.3',
  parse(value) {
    const [, major, minor, patch = 0] = /^(\d{1,3})\.(\d{1,3})(?:\.(\d{1,3}))?$/.exec(value) ?? [];
    const version = versionOf(Number(major), Number(minor), Number(patch));
    return version >= versionOf(1, 5) ? version : undefined;
  },
};

/** Quarkus takes the names of two logging libraries. */
const JAVA_LOG_LEVELS = {
  trace: ['all', 'finest', 'trace', 'finer'],
  debug: ['debug', 'fine'],
  info: ['config', 'info'],
  warn: ['warn', 'warning'],
  error: ['error', 'severe', 'fatal'],
  silent: ['off'],
};

export const javaLogLevel: ValueType<keyof typeof JAVA_LOG_LEVELS | 'inherit'> = {
  expected: 'a log level such as TRACE, DEBUG, INFO, WARN, ERROR or OFF',
  parse(value) {
    const name = value.toLowerCase();
    const levels = Object.keys(JAVA_LOG_LEVELS) as (keyof typeof JAVA_LOG_LEVELS)[];
    return name === 'inherit' ? name : levels.find((level) => JAVA_LOG_LEVELS[level].includes(name));
  },
};

export function oneOf<Word extends string>(...words: Word[]): ValueType<Word> {
  return {
    expected: `one of ${words.join(', ')}`,
    parse: (value) => words.find((word) => word.toLowerCase() === value.toLowerCase()),
  };
}

/** In milliseconds. A bare number counts in `unit`. */
export function duration(unit: 'ms' | 's', minMs = 0, maxMs = MAX_INT): ValueType<number> {
  const longest = maxMs === MAX_INT ? '24 days, such as 500ms, 10s or 1h30m' : `${maxMs}ms`;
  return {
    expected: `a duration${minMs > 0 ? ' above 0' : ''} of at most ${longest} (a bare number is ${unit})`,
    parse(value) {
      const ms = Math.ceil(millisecondsOf(value.toLowerCase(), unit));
      return ms >= minMs && ms <= maxMs ? ms : undefined;
    },
  };
}

function millisecondsOf(value: string, bareUnit: string): number {
  const iso = ISO_DURATION.exec(value);
  if (iso) return sumOf(iso.slice(1), ['d', 'h', 'm', 's']);
  const clock = CLOCK_DURATION.exec(value);
  if (clock) return sumOf(clock.slice(1), ['h', 'm', 's']);
  const [, amount, unit] = /^(\d+) ?([a-z]*)$/.exec(value) ?? [];
  return Number(amount) * (UNIT_MS[unit || bareUnit] ?? Number.NaN);
}

function sumOf(amounts: readonly (string | undefined)[], units: readonly string[]): number {
  const sum = units.reduce((ms, unit, at) => ms + Number(amounts[at] ?? 0) * (UNIT_MS[unit] ?? 0), 0);
  // Binary fractions are inexact, and 1.1h must not be rounded up to one millisecond more.
  return Number(sum.toFixed(3));
}
