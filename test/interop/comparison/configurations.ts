// The settings that the two adapters are started with, and the scenarios for each set of them.
import { CERTIFICATES } from './certificate-scenarios.ts';
import { COMMANDS, roundTrip } from './command-scenarios.ts';
import { LOGINS } from './login-scenarios.ts';
import { MESSAGES, publishing } from './message-scenarios.ts';

const TENANT = {
  defaults: { 'content-type': 'a/b', 'content-encoding': 'gzip', ttl: 5, site: 'north' },
  'resource-limits': { 'max-ttl': 20 },
};

const ANONYMOUS = {
  ...Object.fromEntries(
    [
      't',
      't/$T',
      't//d',
      't/$T/d',
      'e/$T/d/?hono-ttl=5',
      't/$T/child',
      't/$T/unknown',
      't/nowhere/d',
      'c///s/003abcapp/200',
    ].map((topic) => [`anonymous on ${topic}`, publishing(undefined, topic)]),
  ),
  'anonymous for a disabled tenant': publishing(undefined, 't/$T/d', {}, { tenant: { enabled: false } }),
  'anonymous for a disabled adapter': publishing(
    undefined,
    't/$T/d',
    {},
    { tenant: { adapters: [{ type: 'hono-mqtt', enabled: false }] } },
  ),
  'anonymous with defaults switched off': publishing(undefined, 'e/$T/d', {}, { tenant: TENANT }),
  'anonymous although it has logged in': publishing('d', 't'),
  ...Object.fromEntries(
    ['command/$T/d/req/#', 'c/$T/d/q/#', 'command///req/#', 'command/$T/+/req/#', 'command/+/d/req/#'].map((filter) => [
      `anonymous on ${filter}`,
      roundTrip(undefined, filter, 'd', '$T/d'),
    ]),
  ),
};

const WITH_EVENTS = {
  'connection events': {
    tenant: TENANT,
    async play(run) {
      await (await run.connect('d')).disconnect();
      await run.messages(2);
    },
  },
  'a connection event that is rejected': {
    async play(run) {
      run.at('event/$T').outcome = 'rejected';
      await (await run.connect('d')).next('then');
      await run.messages(2);
    },
  },
  'JMS properties': { tenant: TENANT, play: async (run) => (await run.connect('d')).publish('e') },
};

export const CONFIGURATIONS = [
  { settings: {}, scenarios: { ...LOGINS, ...CERTIFICATES, ...MESSAGES, ...COMMANDS } },
  { settings: { 'mqtt.authenticationRequired': false, 'mqtt.defaultsEnabled': false }, scenarios: ANONYMOUS },
  { settings: { 'connectionEvents.producer': 'events', 'mqtt.jmsVendorPropsEnabled': true }, scenarios: WITH_EVENTS },
];
