import test from 'ava';
import { withTypedDefaults } from '../../src/hono/numbers.ts';
import { recordOf } from '../../src/mailboxes/network/packed-record.ts';
import { typesOf } from '../support/fake-network.ts';
import { sharedFakeSite } from '../support/fake-site.ts';

const site = sharedFakeSite(test);

/** As it is written, its AMQP type, and its Kafka header. */
const NUMBERS = [
  ['2', 'int', '2'],
  ['2.0', 'double', '2.0'],
  ['-0.0', 'double', '-0.0'],
  ['1e3', 'double', '1000.0'],
  ['2.5', 'double', '2.5'],
  ['-12E6', 'double', '-1.2E7'],
  ['0.0001', 'double', '1.0E-4'],
  ['4294967296', 'long', '4294967296'],
  ['9223372036854775807', 'long', '9223372036854775807'],
];
const DEFAULTS = `{"ttl":30.0,${NUMBERS.map(([written]) => `"${written}":${written}`)}}`;

for (const api of ['tenant', 'registration']) {
  test(`a default from the ${api} service has the AMQP type that it is written in`, async (t) => {
    const tenant = site.tenant();
    tenant.intercept = (request, { status, body }) =>
      request.api === api
        ? { status, body: Buffer.from(JSON.stringify(body).replace(/}$/, `,"defaults":${DEFAULTS}}`)) }
        : undefined;
    t.is(await (await tenant.connect(t)).publish('e/?unit=%B0C'), 'puback');
    const [message] = tenant.event.messages;
    t.like(typesOf(message).application, Object.fromEntries(NUMBERS));
    t.like(message, { ttl: 30_000, application_properties: { '2.0': 2, '1e3': 1000, orig_address: 'e/?unit=%B0C' } });
    t.is(message.application_properties['9223372036854775807'].readBigInt64BE(), 9223372036854775807n);
  });
}

test('a Kafka header has the number as Java prints it', (t) => {
  const text = `{"defaults":${DEFAULTS}}`;
  const { defaults } = structuredClone(withTypedDefaults(JSON.parse(text), text));
  t.like(
    Object.fromEntries(recordOf({ properties: defaults }, 0).headers),
    Object.fromEntries(NUMBERS.map(([written, , header]) => [written, header])),
  );
});
