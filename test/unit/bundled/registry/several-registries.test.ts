import test from 'ava';
import { feedAddress } from '../../../../src/util/change-feed.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { until } from '../../../support/until.ts';

/** `race` sends 12 requests at once, through three registries on the same data, and counts their statuses. */
async function site(t) {
  const first = await registryInProcess(t);
  const others = await Array.fromAsync([1, 2], () => registryInProcess(t, {}, first.dataDirectory));
  const all = [first, ...others];
  async function race(requestOf) {
    const replies = await Promise.all(Array.from({ length: 12 }, (_, n) => all[n % 3].http(...requestOf(n))));
    const groups = Object.groupBy(replies, ({ status }) => status);
    return Object.fromEntries(Object.entries(groups).map(([status, { length }]) => [status, length]));
  }
  return { ...first, race };
}

test('of the writers that have read one version, one wins', async (t) => {
  const { http, race } = await site(t);
  for (const path of ['/v1/tenants/T', '/v1/devices/T/d']) {
    const { etag } = (await http('POST', path)).headers;
    t.deepEqual(await race((n) => ['PUT', path, { ext: { n } }, { 'if-match': etag }]), { 204: 1, 412: 11 });
  }
  const path = '/v1/credentials/T/d';
  const headers = { 'if-match': (await http('GET', path)).headers.etag };
  t.deepEqual(await race((n) => ['PUT', path, [{ type: 'psk', 'auth-id': `${n}` }], headers]), { 204: 1, 412: 11 });
});

test('an id, an alias and an auth-id each get one owner', async (t) => {
  const { race } = await site(t);
  t.deepEqual(await race(() => ['POST', '/v1/devices/T/d']), { 201: 1, 409: 11 });
  t.deepEqual(await race((n) => ['POST', `/v1/tenants/T${n}`, { alias: 'short' }]), { 201: 1, 409: 11 });
  const login = [{ type: 'psk', 'auth-id': 'same' }];
  t.deepEqual(await race((n) => ['PUT', `/v1/credentials/T/d${n}`, login]), { 204: 1, 409: 11 });
});

test('a limit holds for all writers together', async (t) => {
  const { http, race } = await site(t);
  await http('POST', '/v1/tenants/T', { 'registration-limits': { 'max-devices': 5 } });
  t.deepEqual(await race((n) => ['POST', `/v1/devices/T/d${n}`]), { 201: 5, 403: 7 });
  t.like(await http('GET', '/v1/devices/T'), { body: { total: 5 } });
});

test("a feed has every registry's changes, each once", async (t) => {
  const { race, receiver } = await site(t);
  const { received } = await receiver(feedAddress({ id: 0 }));
  for (const round of ['a', 'b', 'c']) await race((n) => ['POST', `/v1/devices/T${n}/${round}`]);
  await until(() => received.length >= 36);
  t.deepEqual(
    received.map(({ message }) => message.application_properties.mooring_change),
    Array.from({ length: 36 }, (_, at) => at + 1),
  );
  const changes = received.map(({ message }) => JSON.parse(message.body.content));
  t.is(new Set(changes.map((change) => `${change['tenant-id']}/${change['device-id']}`)).size, 36);
});
