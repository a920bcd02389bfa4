// A look at everything that was set: what is in effect, and what is not a setting at all.

import editDistance from 'leven';
import { CLUSTER_PROXY_VARIABLE } from '../util/cluster-proxy-variable.ts';
import { fold, type GivenSetting, type GivenSettings, looksSecret, tidy } from './given.ts';
import { hasOpenName } from './open-names.ts';
import { MASK, withoutQuery } from './redaction.ts';
import { SECTIONS, WITHOUT_EFFECT } from './schema.ts';
import { Reader } from './setting.ts';

/** Kubernetes makes such variables for every service, and Hono's services are named hono-something. */
const SERVICE_LINK = /_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)/;

/** Kafka's plug-ins define properties of their own, so any other may be a secret. These are the ends of folded names. */
const HARMLESS_KAFKA_PROPERTY = new RegExp(
  `(${[
    'bootstrapservers|clientid|groupid|acks|retries|enableidempotence|compressiontype|autooffsetreset',
    '(timeout|interval|age|idle|linger|backoff|max|block)ms|(request|batch)size|(buffer|min|max|fetch)bytes',
    'securityprotocol|saslmechanism|handlerclass|tokenendpointurl|oauthbearerscope|headerurlencode',
    'ssl(key|trust)store(type|location)|sslenabledprotocols|sslendpointidentificationalgorithm',
  ].join('|')})$`,
);

/** Each setting under each of its prefixes, with whole names. */
export const DECLARED = SECTIONS.flatMap(([prefix, sections]) =>
  sections
    .flatMap((section) => Object.values(section))
    .map((setting) => {
      const names = setting.names.map((name) => (prefix ? `${prefix}_${name}` : name));
      return { ...setting, prefix, names, name: names[0] as string };
    }),
);

const KNOWN = new Map(DECLARED.flatMap((setting) => setting.names.map((name) => [fold(name), setting] as const)));

/** Throws for a bad value, also in a setting that this configuration does not use. */
export function validate(entries: GivenSettings): void {
  const read = new Reader(entries);
  for (const setting of DECLARED) read.given(setting);
}

export function isSecret(folded: string): boolean {
  const known = KNOWN.get(folded);
  if (known) return known.secret === true;
  return folded.startsWith('honokafka') ? !HARMLESS_KAFKA_PROPERTY.test(folded) : looksSecret(folded);
}

/** The settings that were given, under their documented names and with secrets masked. */
export function givenSettings(entries: GivenSettings): GivenSetting[] {
  return [...entries].flatMap(([folded, entry]) => {
    const known = KNOWN.get(folded);
    if (known === undefined && !hasOpenName(entry)) return [];
    return [
      {
        name: known?.name ?? entry.name,
        value: isSecret(folded) ? MASK : withoutQuery(entry.name, tidy(entry.value)),
        origin: entry.origin,
      },
    ];
  });
}

export function unknownNameWarnings(entries: GivenSettings): string[] {
  const ignored = SECTIONS.flatMap(([prefix]) => WITHOUT_EFFECT.map((name) => name.replace('*', prefix)));
  const harmless = new Set([...ignored, CLUSTER_PROXY_VARIABLE].map(fold));
  return [...entries]
    .filter(
      ([folded, entry]) =>
        /^(hono|mooring)[_.-]/i.test(entry.name.trim()) && !KNOWN.has(folded) && !harmless.has(folded),
    )
    .filter(([, entry]) => !hasOpenName(entry) && !SERVICE_LINK.test(entry.name) && !entry.value.startsWith('tcp://'))
    .map(
      ([folded, { name, origin }]) => `${name} (from ${origin}) is not a setting. The nearest is ${nearestTo(folded)}`,
    );
}

function nearestTo(folded: string): string | undefined {
  const ranked = Array.from(KNOWN, ([candidate, { name }]) => ({ name, distance: editDistance(folded, candidate) }));
  return ranked.sort((a, b) => a.distance - b.distance)[0]?.name;
}
