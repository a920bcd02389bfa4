// W3C trace contexts, and what a tenant wants sampled.
import { isObject } from './json.ts';
import type { Tenant } from './model.ts';

const TRACEPARENT = /^(?:00|(?!ff)[\da-f]{2}(?=.{53}(?:-|$)))-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}/;
const TRACEPARENT_LENGTH = 55;
/** Devices choose these texts, and they are copied into messages. */
const INHERITABLE = /^[\x20-\x7e]{1,512}$/;
const PRIORITIES = new Map<unknown, boolean>([
  ['all', true],
  ['none', false],
]);

/** Its fields have the names that they have on the wire. */
export type TraceContext = {
  readonly traceparent: string;
  readonly tracestate?: string | undefined;
  readonly baggage?: string | undefined;
};

/** Whether a tenant wants a trace recorded. Undefined leaves it to the sampler. */
export type SamplingPriority = boolean | undefined;

/** Undefined unless there is a valid `traceparent`. */
export function readTraceContext(field: (name: keyof TraceContext) => unknown): TraceContext | undefined {
  const given = field('traceparent');
  if (typeof given !== 'string' || !TRACEPARENT.test(given)) return undefined;
  if (given.startsWith('00') && given.length > TRACEPARENT_LENGTH) return undefined;
  const inherited = (value: unknown): string | undefined =>
    typeof value === 'string' && INHERITABLE.test(value) ? value : undefined;
  return {
    traceparent: `00${given.slice(2, TRACEPARENT_LENGTH)}`,
    tracestate: inherited(field('tracestate')),
    baggage: inherited(field('baggage')),
  };
}

export function traceparentOf(traceId: string, spanId: string, sampled: boolean): string {
  return `00-${traceId}-${spanId}-0${Number(sampled)}`;
}

export function partsOf({ traceparent }: TraceContext): { traceId: string; spanId: string; sampled: boolean } {
  const [, traceId = '', spanId = '', flags = ''] = traceparent.split('-');
  return { traceId, spanId, sampled: Number.parseInt(flags, 16) % 2 === 1 };
}

/** What goes on from a parent, with the tenant's wish in place of any that the parent claims. */
export function inheritedFields(
  parent: TraceContext | undefined,
  priority: SamplingPriority,
): Omit<TraceContext, 'traceparent'> {
  if (priority === undefined) return { tracestate: parent?.tracestate, baggage: parent?.baggage };
  const others = parent?.baggage?.split(',').filter((item) => !/^\s*sampling\.priority\s*=/.test(item)) ?? [];
  return { tracestate: parent?.tracestate, baggage: [`sampling.priority=${Number(priority)}`, ...others].join(',') };
}

export function samplingPriority(tenant: Pick<Tenant, 'tracing'> | undefined, authId?: string): SamplingPriority {
  if (tenant?.tracing === undefined) return undefined;
  const { 'sampling-mode': mode, 'sampling-mode-per-auth-id': modes } = tenant.tracing;
  const hasOwnMode = authId !== undefined && isObject(modes) && Object.hasOwn(modes, authId);
  return PRIORITIES.get(hasOwnMode ? modes[authId] : mode);
}
