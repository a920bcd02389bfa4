import test from 'ava';
import { sharedFakeSite } from '../support/fake-site.ts';

const HASTY = { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 1000 };
const hono1 = sharedFakeSite(test, HASTY);
const hono2 = sharedFakeSite(test, { ...HASTY, MOORING_PROFILE: 'hono2' });
const EMPTY = 'application/vnd.eclipse-hono-empty-notification';

/** A gateway that hears of errors publishes on `topic`. Gives the report, and the packet that follows it. */
async function fail(t, tenant, topic, version = 4) {
  const device = await tenant.connect(t, 'd', {}, { version });
  await device.ask({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'error//+/#', qos: 0 }] });
  device.send(device.packet(topic));
  return { report: JSON.parse((await device.next()).payload), after: await device.next(), device };
}

const OUTAGES = [
  ['message-released', ({ telemetry }) => Object.assign(telemetry, { outcome: 'released' })],
  ['outcome-timeout', ({ telemetry }) => Object.assign(telemetry, { outcome: 'hold' })],
  ['no-credit', ({ telemetry }) => Object.assign(telemetry, { credit: 0 })],
  [
    'registry-unavailable',
    (tenant) => {
      tenant.intercept = ({ properties }) => (properties.device_id === 'child' ? { status: 503 } : undefined);
    },
  ],
];

for (const version of [4, 5]) {
  for (const [reason, cause] of OUTAGES) {
    test(`at protocol level ${version}, ${reason} is reported, gets no PUBACK, and closes`, async (t) => {
      const tenant = hono1.tenant({}, { d: {}, child: { via: ['d'] } });
      cause(tenant);
      const { report, device } = await fail(t, tenant, 't//child', version);
      t.like(report, { code: 503, message: reason, reason });
      await device.closed;
      t.deepEqual(
        device.received.slice(3).map(({ cmd }) => cmd),
        version === 5 ? ['disconnect'] : [],
      );
    });
  }

  for (const [title, site, topic, outcome] of [
    ['a device that asks for it', hono1, 't/?on-error=ignore', 'released'],
    ['a message that would fail again', hono1, 't', 'rejected'],
    ["any failure in Hono 2's dialect", hono2, 't', 'released'],
  ]) {
    test(`at protocol level ${version}, ${title} gets a PUBACK`, async (t) => {
      const tenant = site.tenant();
      tenant.telemetry.outcome = outcome;
      const { after, device } = await fail(t, tenant, topic, version);
      t.is(after.cmd, 'puback');
      t.is(after.reasonCode >= 0x80, version === 5);
      t.is(await device.ping(), 'pingresp');
    });
  }
}

for (const [profile, site, topic, reason, message] of [
  ['hono2', hono2, 't//ghost', 'device-unknown', /^device is disabled or not registered$/],
  ['hono2', hono2, 't', 'no-credit', /^no consumer available$/],
  ['hono2', hono2, `t/?content-type=${encodeURIComponent(EMPTY)}`, 'invalid-payload', new RegExp(EMPTY)],
  ['hono2', hono2, 'nowhere', 'unknown-endpoint', /^unknown-endpoint: /],
  ['hono1', hono1, 't//ghost', 'device-unknown', /^device-unknown: /],
]) {
  test(`in ${profile}, the message for ${reason} is ${message}`, async (t) => {
    const tenant = site.tenant();
    tenant.telemetry.credit = 0;
    const { report } = await fail(t, tenant, topic);
    t.is(report.reason, reason);
    t.regex(report.message, message);
  });
}
