import { type Failure, failure, isFailure } from './failure.ts';
import type { DeviceRef, Identity, TopicRule } from './model.ts';
import { fitsPattern, levelAt, matchingNoRule } from './topic-rules.ts';
import { readTraceContext, type TraceContext } from './trace-context.ts';

export type OnError = 'disconnect' | 'ignore' | 'skip-ack';

export type TopicEndpoint =
  | { readonly kind: 'telemetry' | 'event' }
  | { readonly kind: 'ignore' }
  | { readonly kind: 'response'; readonly requestId: string; readonly status: number };

/** A topic that a device published on. Even an invalid one says how its error is to be reported. */
export interface PublishTopic {
  readonly name: string;
  readonly endpoint: TopicEndpoint | Failure;
  /** The endpoint's name in an error topic. */
  readonly label: string;
  readonly tenantId: string | undefined;
  readonly deviceId: string | undefined;
  readonly contentType: string | undefined;
  readonly ttlSeconds: number | undefined;
  readonly onError: OnError | undefined;
  readonly correlationId: string | undefined;
  readonly trace: TraceContext | undefined;
  /** The tenant's rule that gives the topic its meaning, if it is not one of Hono's. */
  readonly rule: TopicRule | undefined;
}

const BAG_START = '/?';
const HONO_START = /^(t|telemetry|e|event|c|command)(\/|$)/;
const NO_BAG: ReadonlyMap<string, string> = new Map();
const TELEMETRY: TopicEndpoint = { kind: 'telemetry' };
const EVENT: TopicEndpoint = { kind: 'event' };
const RESPONSE_LABELS = new Map([
  ['command', 'command-response'],
  ['c', 'c-s'],
]);

export function parsePublishTopic(name: string): PublishTopic {
  const bagAt = name.lastIndexOf(BAG_START);
  const parsedBag = bagAt > 0 ? parseBag(name.slice(bagAt + BAG_START.length)) : NO_BAG;
  const levels = levelsOf(name, bagAt);
  const [first = '', tenantId, deviceId] = levels;
  const endpoint = parseEndpoint(levels);
  const bag = parsedBag ?? NO_BAG;
  const ttl = bag.get('hono-ttl');
  const onError = bag.get('on-error')?.toLowerCase();
  return {
    name,
    endpoint: parsedBag ? endpoint : failure('invalid-topic', 'the property bag has a broken escape'),
    label: RESPONSE_LABELS.get(first) ?? (isFailure(endpoint) ? 'unknown' : first),
    tenantId: tenantId || undefined,
    deviceId: deviceId || undefined,
    contentType: bag.get('content-type') || undefined,
    ttlSeconds: ttl !== undefined && /^\+?\d+$/.test(ttl) ? Number(ttl) : undefined,
    onError: onError === 'disconnect' || onError === 'ignore' || onError === 'skip-ack' ? onError : undefined,
    correlationId: bag.get('correlation-id') || undefined,
    trace: readTraceContext((field) => bag.get(field)),
    rule: undefined,
  };
}

/** Whether the topic is Hono's, and so means the same whatever the tenant's rules are. */
export function isHonoTopic(topic: PublishTopic, identity: Identity | undefined): boolean {
  return topic.rule === undefined && !isFailure(publisherOf(topic, 1, identity));
}

export function startsAsHonoTopic(name: string): boolean {
  return HONO_START.test(name);
}

/** What a topic means for this client: what it means to Hono, or else by the first rule that matches. */
export function topicUnderRules(
  name: string,
  identity: Identity | undefined,
  rules: readonly TopicRule[],
): PublishTopic {
  const topic = parsePublishTopic(name);
  const refusal = publisherOf(topic, 1, identity);
  if (!isFailure(refusal) || rules.length === 0) return topic;
  const levels = levelsOf(name, name.lastIndexOf(BAG_START));
  // A catch-all must not swallow a faulty topic of Hono's, nor one with `$`. MQTT-4.7.2-1
  const isReserved = startsAsHonoTopic(name) || name.startsWith('$');
  const rule = rules.find(
    (one) => one.kind !== 'command' && (!isReserved || one.levels[0] === levels[0]) && fitsPattern(one, levels),
  );
  if (rule === undefined) {
    const named = startsAsHonoTopic(name) ? topic : { ...topic, tenantId: undefined, deviceId: undefined };
    return { ...named, endpoint: matchingNoRule(refusal) };
  }
  const endpoint =
    rule.kind === 'response'
      ? responseTo(levelAt(rule, '{request}', levels), levelAt(rule, '{status}', levels) ?? '200')
      : ({ kind: rule.kind } as TopicEndpoint);
  const label = rule.kind === 'response' ? 'command-response' : rule.kind;
  return { ...topic, endpoint, label, tenantId: undefined, deviceId: levelAt(rule, '{device}', levels), rule };
}

function levelsOf(name: string, bagAt: number): string[] {
  return (bagAt > 0 ? name.slice(0, bagAt) : name).split('/');
}

function parseEndpoint([first, , , , requestId, status = '']: readonly string[]): TopicEndpoint | Failure {
  switch (first) {
    case 't':
    case 'telemetry':
      return TELEMETRY;
    case 'e':
    case 'event':
      return EVENT;
    case 'c':
    case 'command':
      return responseTo(requestId, status);
    case '':
      return failure('invalid-topic', 'the topic is empty or starts with a slash');
    default:
      return failure('unknown-endpoint', 'the topic must start with telemetry, t, event, e, command or c');
  }
}

function responseTo(requestId: string | undefined, status: string): TopicEndpoint | Failure {
  if (requestId && /^\+?0*[245]\d\d$/.test(status)) return { kind: 'response', requestId, status: Number(status) };
  return failure('invalid-topic', 'a response needs a request id, and a status of 2xx, 4xx or 5xx');
}

/** Undefined if a `%` lacks its two hex digits. */
function parseBag(text: string): Map<string, string> | undefined {
  if (/%(?![\da-f]{2})/i.test(text)) return undefined;
  const bag = new Map<string, string>();
  for (const pair of text.split(/[&;]/)) {
    const [name = '', ...value] = pair.split('=').map(percentDecode);
    if (!bag.has(name.toLowerCase())) bag.set(name.toLowerCase(), value.join('='));
  }
  return bag;
}

/** What is not UTF-8 becomes U+FFFD. As in Java, an encoded surrogate gives one of them, and not one for each byte. */
function percentDecode(text: string): string {
  return text
    .replace(/%ed%[ab][\da-f](?:%[89ab][\da-f])?/gi, '\ufffd')
    .replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}

/**
 * The device that a client speaks for, given the tenant and device levels of a topic or filter. This is the one
 * place where a client may name somebody else: a foreign tenant fails here, and a gateway still needs an assertion.
 */
export function actingFor(
  identity: Identity | undefined,
  tenantId: string | undefined,
  deviceId: string | undefined,
): DeviceRef | Failure {
  if (identity === undefined) {
    if (tenantId !== undefined && deviceId !== undefined) return { tenantId, deviceId, gatewayId: undefined };
    return failure('invalid-topic', 'an unauthenticated client must name its tenant and device');
  }
  if (tenantId !== undefined && tenantId !== identity.tenantId) {
    return failure('foreign-tenant', 'the topic names a tenant other than the one that the client belongs to');
  }
  const actsForOther = deviceId !== undefined && deviceId !== identity.deviceId;
  return {
    tenantId: identity.tenantId,
    deviceId: deviceId ?? identity.deviceId,
    gatewayId: actsForOther ? identity.deviceId : undefined,
  };
}

/** The device that a PUBLISH is from, if its topic and QoS are allowed. */
export function publisherOf(topic: PublishTopic, qos: number, identity: Identity | undefined): DeviceRef | Failure {
  if (isFailure(topic.endpoint)) return topic.endpoint;
  if (qos === 2) return failure('unsupported-qos', 'QoS 2 is not supported');
  // The firmware that rules are for cannot be told to use another QoS.
  if (qos === 0 && topic.endpoint.kind === 'event' && topic.rule === undefined) {
    return failure('unsupported-qos', 'events need QoS 1');
  }
  if (topic.tenantId !== undefined && topic.deviceId === undefined) {
    return failure('invalid-topic', 'a topic that names a tenant must name a device too');
  }
  return actingFor(identity, topic.tenantId, topic.deviceId);
}
