import { type Failure, failure } from '../../hono/failure.ts';
import {
  expectText,
  flag,
  integer,
  isObject,
  object,
  objects,
  parseTime,
  requiredText,
  text,
  texts,
  timestamp,
} from '../../hono/json.ts';
import { ADAPTER_TYPE } from '../../hono/messages.ts';
import type { Assertion, Expiring, JsonObject, Meter, NetworkType, Tenant } from '../../hono/model.ts';
import { isUsableTenantId } from '../../hono/tenant-id.ts';
import { parseTopicRules } from '../../hono/topic-rules.ts';
import { CRLS } from '../../mailboxes/crls.ts';
import { parseAnchor, type TrustAnchor } from './auth/trust-anchor.ts';
import type { Quota, TenantLimits } from './limits/quota.ts';

// The bodies of the registry's replies. Each parser throws if its body is junk or answers another question.

export interface TenantRecord extends Expiring {
  /** What the other actors get to see. */
  readonly tenant: Omit<Tenant, 'meter' | 'expiresAt'>;
  readonly limits: TenantLimits;
  readonly anchors: readonly TrustAnchor[];
  /** When the first of its CRLs is out of date, in epoch milliseconds. */
  readonly crlsDueAt: number | undefined;
  /** Why some of its topic rules are left out. */
  readonly ruleFaults: readonly string[];
}

export interface CredentialsQuery extends JsonObject {
  readonly type: 'hashed-password' | 'x509-cert' | 'rpk';
  readonly 'auth-id': string;
  readonly 'client-id'?: string;
}

export interface Credentials extends Expiring {
  readonly deviceId: string;
  readonly enabled: boolean;
  readonly secrets: readonly JsonObject[];
  /** Of that device, if the registry has sent it along. */
  readonly assertion: Assertion | undefined;
}

/** The messaging networks that are configured, the preferred one first. */
export type NetworkTypes = readonly [NetworkType, ...NetworkType[]];

export function parseTenant(json: JsonObject, expiresAt: number, networkTypes: NetworkTypes): TenantRecord {
  const id = requiredText(json, 'tenant-id');
  if (!isUsableTenantId(id)) throw new Error('"tenant-id" cannot be part of an address');
  const adapters = objects(json, 'adapters');
  const mqtt = adapters?.find(({ type }) => type === ADAPTER_TYPE);
  const ext = object(json, 'ext') ?? {};
  const limits = object(json, 'resource-limits') ?? {};
  const anchors = (objects(json, 'trusted-ca') ?? []).flatMap(parseAnchor);
  const crls = object(json, CRLS) ?? {};
  const { rules: topicRules, faults: ruleFaults } = parseTopicRules(ext.topics);
  return {
    expiresAt,
    tenant: {
      id,
      enabled: flag(json, 'enabled') ?? true,
      adapterEnabled: adapters === undefined || (mqtt !== undefined && flag(mqtt, 'enabled') === true),
      defaults: object(json, 'defaults') ?? {},
      ext,
      topicRules,
      tracing: isObject(json.tracing) ? json.tracing : undefined,
      anchors: anchors.map(({ fingerprint }) => fingerprint),
      crlVersion: text(crls, 'version'),
      minimumMessageSize: maximum(json, 'minimum-message-size') ?? 0,
      maxTtl: {
        event: maximum(limits, 'max-ttl'),
        telemetryQos0: maximum(limits, 'max-ttl-telemetry-qos0'),
        telemetryQos1: maximum(limits, 'max-ttl-telemetry-qos1'),
        commandResponse: maximum(limits, 'max-ttl-command-response'),
      },
      networkType: networkTypes.find((networkType) => networkType === ext['messaging-type']) ?? networkTypes[0],
    },
    limits: {
      asOf: performance.now(),
      connections: maximum(limits, 'max-connections'),
      minutes: parseQuota(object(limits, 'connection-duration') ?? {}, 'max-minutes'),
      bytes: parseQuota(object(limits, 'data-volume') ?? {}, 'max-bytes'),
    },
    anchors,
    crlsDueAt: parseTime(crls['next-update']),
    ruleFaults,
  };
}

const tenantsByRecord = new WeakMap<TenantRecord, Tenant>();

/** The same object each time, so that a batch of answers carries one copy. */
export function tenantOf(record: TenantRecord, meter: Meter): Tenant {
  const known = tenantsByRecord.get(record);
  if (known?.meter === meter) return known;
  const tenant = { ...record.tenant, expiresAt: record.expiresAt, meter };
  tenantsByRecord.set(record, tenant);
  return tenant;
}

/** Negative means unlimited. Java's largest long is more than a number holds exactly. */
function maximum(json: JsonObject, name: string): number | undefined {
  const value = integer(json, name) ?? -1;
  return value < 0 ? undefined : Math.min(value, Number.MAX_SAFE_INTEGER);
}

function parseQuota(json: JsonObject, maximumName: string): Quota | undefined {
  const max = maximum(json, maximumName);
  const since = parseTime(timestamp(json, 'effective-since'));
  const period = object(json, 'period') ?? {};
  const mode = text(period, 'mode')?.toLowerCase() ?? 'monthly';
  if (max === undefined || since === undefined) return undefined;
  if (mode === 'monthly') return { max, since, days: undefined };
  const days = integer(period, 'no-of-days') ?? 0;
  return mode === 'days' && days > 0 ? { max, since, days } : undefined;
}

export function parseAssertion(json: JsonObject, expiresAt: number, deviceId: string): Assertion {
  expectText(json, 'device-id', deviceId);
  const mapped = text(json, 'downstream-message-mapper') ?? text(json, 'upstream-message-mapper');
  const via = texts(json, 'via') ?? [];
  const defaults = object(json, 'defaults') ?? {};
  const isPlain = mapped === undefined && via.length === 0 && Object.keys(defaults).length === 0;
  const mapperFields = mapped === undefined ? undefined : json;
  return { expiresAt, registration: isPlain ? undefined : { via, defaults, mapperFields } };
}

export function parseCredentials(json: JsonObject, expiresAt: number, query: CredentialsQuery): Credentials {
  expectText(json, 'type', query.type);
  expectText(json, 'auth-id', query['auth-id']);
  return {
    expiresAt,
    deviceId: requiredText(json, 'device-id'),
    enabled: flag(json, 'enabled') ?? true,
    secrets: objects(json, 'secrets') ?? [],
    assertion: undefined,
  };
}

export function noCredentials({ type }: CredentialsQuery): Failure {
  return failure('bad-credentials', `the auth-id has no ${type} credentials`);
}
