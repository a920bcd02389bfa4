import { parseHttpUrl } from '../util/http-request.ts';
import { UserError } from '../util/user-error.ts';
import { Reader } from './reader.ts';
import { type Section, secret, setting } from './setting.ts';
import type { SamplerSettings, TracingSettings } from './settings.ts';
import type { GivenSettings } from './sources.ts';
import type { Warn } from './tls.ts';
import { boolean, duration, oneOf, text, type ValueType } from './value-types.ts';

const httpUrl: ValueType<string> = {
  expected: 'an http:// or https:// URL without a login',
  parse(value) {
    const url = parseHttpUrl(value);
    return url && url.username + url.password === '' ? value : undefined;
  },
};

export const TRACING = {
  QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT: {
    ...setting(httpUrl, "The collector's URL. Setting it switches [tracing](tracing.md) on"),
    aliases: ['QUARKUS_OTEL_EXPORTER_OTLP_TRACES_ENDPOINT', 'QUARKUS_OPENTELEMETRY_TRACER_EXPORTER_OTLP_ENDPOINT'],
  },
  QUARKUS_OTEL_EXPORTER_OTLP_PROTOCOL: {
    ...setting(oneOf('grpc', 'http/protobuf'), '`grpc` or `http/protobuf`', 'grpc'),
    aliases: ['QUARKUS_OTEL_EXPORTER_OTLP_TRACES_PROTOCOL'],
  },
  QUARKUS_OTEL_EXPORTER_OTLP_HEADERS: {
    ...secret('Headers to send to the collector, as `name=value,name=value`'),
    aliases: ['QUARKUS_OTEL_EXPORTER_OTLP_TRACES_HEADERS'],
  },
  QUARKUS_OTEL_BSP_SCHEDULE_DELAY: setting(duration('s', 1), 'The longest that a span waits for its batch', '5s'),
  QUARKUS_OTEL_SDK_DISABLED: setting(boolean, 'Switch tracing off although an endpoint is set', 'false'),
  OTEL_TRACES_SAMPLER: {
    ...setting(text, 'The [sampler](tracing.md#sampling)', 'always_on'),
    aliases: ['QUARKUS_OTEL_TRACES_SAMPLER'],
  },
  OTEL_TRACES_SAMPLER_ARG: { ...setting(text, "The sampler's argument"), aliases: ['QUARKUS_OTEL_TRACES_SAMPLER_ARG'] },
  OTEL_SERVICE_NAME: {
    ...setting(text, 'The name that traces are listed under', 'Hono MQTT Adapter'),
    aliases: ['QUARKUS_OTEL_SERVICE_NAME', 'QUARKUS_APPLICATION_NAME'],
  },
} satisfies Section;

type TracingReader = Reader<typeof TRACING>;

const REMOTE_DEFAULTS = { endpoint: 'http://localhost:14250', pollingInterval: '60000', initialSamplingRate: '0.001' };

export function readTracing(entries: GivenSettings, warn: Warn): TracingSettings | undefined {
  const read = new Reader(entries, TRACING, '');
  const endpoint = read.get('QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT');
  if (endpoint === undefined || read.get('QUARKUS_OTEL_SDK_DISABLED')) return undefined;
  return {
    endpoint,
    protocol: read.get('QUARKUS_OTEL_EXPORTER_OTLP_PROTOCOL'),
    headers: headersOf(read),
    batchDelayMs: read.get('QUARKUS_OTEL_BSP_SCHEDULE_DELAY'),
    serviceName: read.get('OTEL_SERVICE_NAME'),
    sampler: samplerOf(read, warn),
  };
}

function pairsOf(list: string): [name: string, value: string][] {
  const items = list.split(',').filter((item) => item.trim() !== '');
  return items.map((item) => {
    const [name = '', ...value] = item.split('=');
    return [name.trim(), value.join('=').trim()];
  });
}

function headersOf(read: TracingReader): TracingSettings['headers'] {
  const pairs = pairsOf(read.get('QUARKUS_OTEL_EXPORTER_OTLP_HEADERS') ?? '');
  if (pairs.every(([name, value]) => /^[\w.-]+$/.test(name) && /^[\x20-\x7e]+$/.test(value))) {
    return Object.fromEntries(pairs);
  }
  throw new UserError(`${read.nameOf('QUARKUS_OTEL_EXPORTER_OTLP_HEADERS')} must be a list of name=value in ASCII`);
}

function samplerOf(read: TracingReader, warn: Warn): SamplerSettings {
  const name = read.get('OTEL_TRACES_SAMPLER').toLowerCase();
  const argument = read.get('OTEL_TRACES_SAMPLER_ARG');
  const unusable = (expected: string): never => {
    throw new UserError(`${read.nameOf('OTEL_TRACES_SAMPLER_ARG')} must give ${expected} for the sampler ${name}`);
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
  if (base !== 'always_on') warn(`${read.nameOf('OTEL_TRACES_SAMPLER')}: ${name} is no sampler, so all is recorded`);
  return { ratio: 1, perSecond: 0 };
}
