import { generate } from 'mqtt-packet';
import { parseLogin } from '../../src/actors/registry/auth/login.ts';
import { parseToken } from '../../src/actors/registry/auth/token.ts';
import { parseFilter } from '../../src/hono/filter.ts';
import { parsePublishTopic, topicUnderRules } from '../../src/hono/publish-topic.ts';
import { decodeRequestId } from '../../src/hono/request-id.ts';
import { parseTopicRules } from '../../src/hono/topic-rules.ts';
import { parseCertificate } from '../../src/hono/x509/certificate.ts';
import { canonicalDn } from '../../src/hono/x509/dn.ts';
import { decode } from '../support/decode-packet.ts';
import { extension, issue } from '../support/pki.ts';
import { FILTERS, REQUEST_IDS, TOPICS } from './seeds.ts';
import { pickStretch, stretch } from './stretch.ts';

/** `encode` is not timed. */
function textTarget(seeds, parse, encode = (text) => text) {
  return {
    generate: (random) => pickStretch(random, random.pick(seeds)),
    prepare(pieces, size) {
      const input = encode(stretch(pieces, size));
      return () => parse(input);
    },
  };
}

const subscribe = (topics) => ({ cmd: 'subscribe', subscriptions: topics.map((topic) => ({ topic, qos: 0 })) });
const connect = (clientId, userProperties) => ({ cmd: 'connect', clientId, properties: { userProperties } });

/** Each is made of one long string and many short ones. */
const PACKETS = {
  subscribe: (long, shorts) => subscribe([long, ...shorts]),
  unsubscribe: (long, shorts) => ({ cmd: 'unsubscribe', unsubscriptions: [long, ...shorts] }),
  'one property name': (long, shorts) => connect(long, { name: shorts }),
  'many property names': (long, shorts) => connect(long, Object.fromEntries(shorts.map((one, at) => [at + one, '']))),
};

const packets = {
  generate(random) {
    const long = random.chance(0.5)
      ? pickStretch(random, random.pick(FILTERS))
      : ['', random.pick(['a', '\uFFFD']), ''];
    // A short string that begins like the long one is the hardest to tell from it.
    return { kind: random.pick(Object.keys(PACKETS)), long, short: long[1] + random.pick(['', 'x', '\uFFFD']) };
  },
  prepare({ kind, long, short }, size) {
    const shorts = Array(Math.floor(size / 2 / (Buffer.byteLength(short) + 3))).fill(short);
    const packet = { ...PACKETS[kind](stretch(long, size / 2), shorts), messageId: 1, protocolVersion: 5 };
    const bytes = generate(packet, { protocolVersion: 5 });
    return () => decode(bytes, packet.cmd === 'connect' ? 0 : 5);
  },
};

/** Each grows by its text, or by `count` parts. */
const CERTIFICATES = {
  'a long name': (text) => issue(text),
  'many names': (_, count) => issue(Array(count).fill({ CN: 'a' })),
  'many attributes': (_, count) =>
    issue([Object.fromEntries(Array.from({ length: count }, (_, at) => [`1.2.${count - at}`, 'a']))]),
  'many extensions': (_, count) =>
    issue('a', { extensions: Array.from({ length: count }, (_, at) => extension(`1.2.${at}`, false)) }),
  'many purposes': (_, count) => issue('a', { purposes: Array(count).fill('serverAuth') }),
};

const certificates = {
  generate: (random) => ({
    kind: random.chance(0.6) ? 'a long name' : random.pick(Object.keys(CERTIFICATES)),
    name: pickStretch(random, 'pump 1, Acme'),
  }),
  prepare({ kind, name }, size) {
    // A self-signed certificate has its name twice.
    const { der } = CERTIFICATES[kind](stretch(name, size * 0.45), Math.floor(size / 32));
    return () => canonicalDn(parseCertificate(der).issuer);
  },
};

const tokenOf = (claims) => `e30.${Buffer.from(claims).toString('base64url')}.c2ln`;

const CLIENT = { tenantId: 'T', deviceId: 'D' };
const { rules: RULES } = parseTopicRules(
  Array.from({ length: 64 }, (_, at) => ({ publish: `+/{device}/${at}/#`, as: 'event' })),
);

export const GROWTH_TARGETS = {
  packets,
  topics: textTarget(TOPICS, parsePublishTopic),
  ruleTopics: textTarget(['tele/pump/63/a', '/tele//'], (name) => topicUnderRules(name, CLIENT, RULES)),
  filters: textTarget(FILTERS, parseFilter),
  requestIds: textTarget(REQUEST_IDS, (text) => decodeRequestId(text, '4711')),
  usernames: textTarget(['pump@acme', btoa('pump@acme:secret!')], (text) => parseLogin(text, '', false)),
  tokens: textTarget(
    ['{"aud":["hono-adapter"],"tid":"T","sub":"D","exp":1}'],
    (text) => parseToken(text, 'c'),
    tokenOf,
  ),
  printedNames: textTarget(['CN=a\\2c b+OU=c,O=d', 'cn = "a, b"; OID.2.5.4.5=#0c0161'], canonicalDn),
  certificates,
};
