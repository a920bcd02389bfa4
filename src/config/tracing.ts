import { UserError } from '../util/user-error.ts';
import { TRACING, TRACING_INPUTS } from './schema.ts';
import type { Reader } from './setting.ts';
import type { SamplerSettings, TracingSettings } from './settings.ts';
import { duration, httpUrl } from './value-types.ts';

const REMOTE_DEFAULTS = { endpoint: 'http://localhost:14250', pollingInterval: '60000', initialSamplingRate: '0.001' };

export function readTracing(read: Reader): TracingSettings | undefined {
  const { endpoint, ...declared } = read.all(TRACING);
  if (endpoint === undefined || read.get(TRACING_INPUTS.disabled)) return undefined;
  return { ...declared, endpoint, headers: headersOf(read), sampler: samplerOf(read) };
}

function pairsOf(list: string): [name: string, value: string][] {
  const items = list.split(',').filter((item) => item.trim() !== '');
  return items.map((item) => {
    const [name = '', ...value] = item.split('=');
    return [name.trim(), value.join('=').trim()];
  });
}

function headersOf(read: Reader): TracingSettings['headers'] {
  const pairs = pairsOf(read.get(TRACING_INPUTS.headers) ?? '');
  if (pairs.every(([name, value]) => /^[\w.-]+$/.test(name) && /^[\x20-\x7e]+$/.test(value))) {
    return Object.fromEntries(pairs);
  }
  throw new UserError(`${read.nameOf(TRACING_INPUTS.headers)} must be a list of name=value in ASCII`);
}

function samplerOf(read: Reader): SamplerSettings {
  const name = read.get(TRACING_INPUTS.sampler).toLowerCase();
  const argument = read.get(TRACING_INPUTS.samplerArgument);
  const unusable = (expected: string): never => {
    throw new UserError(`${read.nameOf(TRACING_INPUTS.samplerArgument)} must give ${expected} for the sampler ${name}`);
  };
  const amount = (value: string, max: number, expected: string): number =>
    value !== '' && Number(value) >= 0 && Number(value) <= max ? Number(value) : unusable(expected);
  const ratioOf = (value: string): number => amount(value, 1, 'a ratio from 0 to 1');
  const base = name.replace(/^parentbased_/, '');
  if (base === 'always_off') return { ratio: 0, perSecond: 0 };
  if (base === 'traceidratio') return { ratio: ratioOf(argument ?? '1'), perSecond: 0 };
  if (base === 'rate_limiting') return { ratio: 0, perSecond: amount(argument ?? '1', 1e6, 'traces per second') };
  if (base === 'jaeger_remote') {
    const given = { ...REMOTE_DEFAULTS, ...Object.fromEntries(pairsOf(argument ?? '')) };
    const endpoint = httpUrl.parse(given.endpoint) ?? unusable(`${httpUrl.expected} as its endpoint`);
    const intervalMs = duration('ms', 1).parse(given.pollingInterval) ?? unusable('a pollingInterval in ms');
    return { ratio: ratioOf(given.initialSamplingRate), perSecond: 0, remote: { endpoint, intervalMs } };
  }
  if (base !== 'always_on')
    read.warn(`${read.nameOf(TRACING_INPUTS.sampler)}: ${name} is no sampler, so all is recorded`);
  return { ratio: 1, perSecond: 0 };
}
