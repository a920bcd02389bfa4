import { createPublicKey } from 'node:crypto';
import { z } from 'zod';
import { CERTIFICATE_DIGEST, ISSUED_AFTER } from '../../hono/secret-fields.ts';
import { templateFault } from '../../hono/x509/auth-id-template.ts';
import { canonicalDn, normalDn } from '../../hono/x509/dn.ts';
import { decodeBase64 } from '../../util/base64.ts';
import { firstIssue } from '../../util/http-error.ts';
import { parseHttpUrl } from '../../util/http-request.ts';
import { secretOfCertificate } from './certificate-secrets.ts';
import { readCertificate, trustedCaOf } from './certificates.ts';
import { checkedAuthId } from './ids.ts';
import { mapperName, protobufTypes } from './mapper-names.ts';
import { requireShallow } from './nesting.ts';
import { requireCompleteQuotas } from './quotas.ts';
import { CERTIFICATE_TYPE, type Credential, MAX_SECRETS, type StoredDevice, type StoredTenant } from './records.ts';
import { RegistryError } from './registry-error.ts';
import { topicRules } from './topic-rules.ts';

const MAX_CREDENTIALS = 32;

const object = z.looseObject({});
const flag = z.boolean().nullish();
const base64 = z.string().refine(decodeBase64, { error: 'expected Base64' });
/** Other spellings are rewritten: an adapter takes a date that it cannot read for no date at all. */
const time = z
  .string()
  .refine((text) => /^\d{4}-\d\d-\d\d.*(Z|[+-]\d\d:?\d\d)$/.test(text) && !Number.isNaN(Date.parse(text)), {
    error: 'expected a time such as 2030-01-31T12:00:00Z',
  })
  .transform((text) => (/T\d\d:\d\d:.*(Z|[+-]\d\d:\d\d)$/.test(text) ? text : new Date(text).toISOString()));
const validity = { 'not-before': time.optional(), 'not-after': time.optional() };
const names = z.preprocess((value) => (typeof value === 'string' ? [value] : value), z.array(z.string())).optional();

/** A certificate may stand for the key, name and dates that it holds. */
function expandCertificate(value: unknown, context: z.RefinementCtx): unknown {
  const { cert, ...rest } = { ...(value as { cert?: unknown }) };
  if (cert === undefined) return value;
  const held = trustedCaOf(Buffer.from(String(cert), 'base64'));
  if (held === undefined)
    context.addIssue({ code: 'custom', path: ['cert'], message: 'expected a Base64 DER certificate' });
  return { ...rest, ...held };
}

/** For the API's description, which cannot see what is done to a record before it is checked. */
function orCertificate(...fields: string[]): z.GlobalMeta {
  return { required: [], anyOf: [{ required: fields }, { required: ['cert'] }] };
}

function algorithmOf(publicKey: string): string | undefined {
  try {
    const key = createPublicKey({ key: Buffer.from(publicKey, 'base64'), format: 'der', type: 'spki' });
    return key.asymmetricKeyType?.toUpperCase();
  } catch {
    return undefined;
  }
}

const publicKey = z.string().refine(algorithmOf, { error: 'expected a Base64 DER public key' });

const template = z.string().refine((text) => templateFault(text) === undefined, {
  error: ({ input }) => templateFault(String(input)),
});

/** An empty one counts as none. */
function textThat(fits: (text: string) => unknown, expected: string) {
  return z
    .string()
    .refine((text) => text === '' || fits(text), { error: `expected ${expected}` })
    .nullish();
}

const trustedCa = z.preprocess(
  expandCertificate,
  z
    .looseObject({
      'subject-dn': z.string().refine(canonicalDn, { error: 'expected a name such as CN=ca,O=Acme' }),
      'public-key': publicKey,
      'auto-provisioning-enabled': z.boolean().optional(),
      'auto-provision-as-gateway': flag,
      'auto-provisioning-device-id-template': template.nullish(),
      'auth-id-template': template.nullish(),
      'ocsp-revocation-enabled': flag,
      'ocsp-nonce-enabled': flag,
      'ocsp-responder-uri': textThat(parseHttpUrl, 'an http or https URL'),
      'ocsp-responder-cert': textThat((text) => trustedCaOf(Buffer.from(text, 'base64')), 'a Base64 DER certificate'),
      'subject-dn-bytes': base64.nullish(),
      id: z.string().nullish(),
      ...validity,
    })
    .meta(orCertificate('subject-dn', 'public-key'))
    .transform((ca) => ({ ...ca, algorithm: algorithmOf(ca['public-key']) })),
);

const limit = z.number().int().min(-1).optional();
const period = z.looseObject({ mode: z.string().optional(), 'no-of-days': z.number().int().optional() });
const usage = { 'effective-since': time.optional(), period: period.optional() };

const samplingMode = z.enum(['default', 'all', 'none']);
const adapter = z.looseObject({
  type: z.string(),
  enabled: z.boolean().optional(),
  'device-authentication-required': flag,
  'max-ttd': z.number().int().nullish(),
  ext: object.nullish(),
});

const tenant = z.looseObject({
  enabled: z.boolean().optional(),
  alias: z
    .string()
    .regex(/^[a-z0-9-]{1,63}$/, 'expected lower-case letters, digits and hyphens')
    .optional(),
  'trust-anchor-group': z.string().optional(),
  adapters: z
    .array(adapter)
    .min(1)
    .refine((all) => new Set(all.map(({ type }) => type)).size === all.length, { error: 'a type is given twice' })
    .optional(),
  defaults: object.optional(),
  ext: z
    .looseObject({
      protobuf: protobufTypes.nullish(),
      topics: topicRules.optional(),
      'messaging-type': z.enum(['amqp', 'kafka', 'pubsub']).nullish(),
    })
    .optional(),
  tracing: z
    .looseObject({
      'sampling-mode': samplingMode.nullish(),
      'sampling-mode-per-auth-id': z.record(z.string(), samplingMode).nullish(),
    })
    .nullish(),
  'minimum-message-size': z.number().int().min(0).optional(),
  'resource-limits': z
    .looseObject({
      'max-connections': limit,
      'max-ttl': limit,
      'max-ttl-telemetry-qos0': limit,
      'max-ttl-telemetry-qos1': limit,
      'max-ttl-command-response': limit,
      'data-volume': z.looseObject({ 'max-bytes': limit, ...usage }).optional(),
      'connection-duration': z.looseObject({ 'max-minutes': limit, ...usage }).optional(),
      ext: object.nullish(),
    })
    .optional(),
  'registration-limits': z.looseObject({ 'max-devices': limit, 'max-credentials-per-device': limit }).optional(),
  'trusted-ca': z.preprocess((value) => [value].flat(), z.array(trustedCa)).optional(),
});

const device = z.looseObject({
  enabled: z.boolean().optional(),
  via: names,
  viaGroups: names,
  memberOf: names,
  authorities: names,
  'downstream-message-mapper': mapperName.nullish(),
  'upstream-message-mapper': mapperName.nullish(),
  'command-endpoint': z
    .looseObject({ uri: z.string(), headers: object.nullish(), 'payload-properties': object.nullish() })
    .nullish(),
  defaults: object.optional(),
  ext: object.optional(),
});

const secret = z.looseObject({
  id: z.string().optional(),
  enabled: z.boolean().optional(),
  'pwd-plain': z.string().optional(),
  'pwd-hash': z.string().optional(),
  'hash-function': z.string().optional(),
  salt: base64.optional(),
  key: z.string().optional(),
  [ISSUED_AFTER]: time.optional(),
  [CERTIFICATE_DIGEST]: base64.optional(),
  ...validity,
});

/** An `rpk` secret has a key or a certificate, unless it only names a stored secret by its id. */
const keySecret = z
  .preprocess(expandCertificate, secret.extend({ key: publicKey.optional(), 'public-key': publicKey.optional() }))
  .transform(({ key, 'public-key': held = key, 'subject-dn': _, ...rest }) =>
    held === undefined ? rest : { ...rest, key: held, algorithm: algorithmOf(held) },
  );

/** A client certificate may stand for the auth-id and the secret of `x509-cert` credentials. */
function expandClientCertificate(value: unknown): unknown {
  const { cert, ...rest } = { ...(value as { type?: unknown; cert?: unknown; secrets?: unknown }) };
  if (rest.type !== CERTIFICATE_TYPE || cert === undefined) return value;
  const held = readCertificate(Buffer.from(typeof cert === 'string' ? cert : '', 'base64'));
  if (held === undefined) throw new RegistryError(400, 'cert: expected a Base64 DER certificate');
  const [from, until] = [held.notBefore, held.notAfter].map((time) =>
    new Date(time).toISOString().replace('.000Z', 'Z'),
  );
  const secrets = parse(z.array(object), rest.secrets ?? [{ 'not-before': from, 'not-after': until }]);
  const dated = (secrets.length > 0 ? secrets : [{}]).map((one) => ({ ...one, ...secretOfCertificate(held) }));
  return { 'auth-id': held.subject, ...rest, secrets: dated };
}

const credential = z.looseObject({
  type: z.string().min(1),
  'auth-id': z.string().transform(checkedAuthId),
  enabled: z.boolean().optional(),
  secrets: z.array(secret).max(MAX_SECRETS).default([{}]),
  ext: object.optional(),
});

const keyCredential = credential.extend({ secrets: z.array(keySecret) });

/** For the API's description. The functions below check more than these do. */
export const RECORD_SCHEMAS = {
  tenant: tenant.meta({ id: 'Tenant' }),
  device: device.meta({ id: 'Device' }),
  credentials: z
    .array(credential.meta({ id: 'Credential', ...orCertificate('auth-id'), required: ['type'] }))
    .max(MAX_CREDENTIALS),
};

function parse<Output>(schema: z.ZodType<Output>, value: unknown): Output {
  const { data, error } = schema.safeParse(value);
  if (error) throw new RegistryError(400, firstIssue(error));
  return data;
}

export function parseTenant(value: unknown): StoredTenant {
  requireShallow(value);
  const { 'tenant-id': _, ...record } = parse(tenant, value);
  requireCompleteQuotas(record);
  return record;
}

export function parseDevice(value: unknown): StoredDevice {
  requireShallow(value);
  return parse(device, value);
}

export function parseCredential(value: unknown): Credential {
  requireShallow(value);
  const { 'device-id': _, ...record } = parse(credential, expandClientCertificate(value));
  if (record.type === CERTIFICATE_TYPE) return { ...record, 'auth-id': certificateAuthId(record['auth-id']) };
  return record.type === 'rpk' ? parse(keyCredential, record) : record;
}

/** What is no distinguished name stays as it is, since a CA's template may give it. */
export function certificateAuthId(authId: string, field = 'auth-id'): string {
  if (!/^(\/\w+=|subject[=:] *\/?\w+ *=)/i.test(authId)) return normalDn(authId) ?? authId;
  const advice = 'which follows "subject=" in the output of openssl x509 -subject -nameopt RFC2253';
  throw new RegistryError(400, `${field}: expected a subject as in CN=pump,O=Acme, ${advice}`);
}

export function parseCredentials(value: unknown): Credential[] {
  return parse(z.array(z.unknown()).max(MAX_CREDENTIALS), value).map(parseCredential);
}
