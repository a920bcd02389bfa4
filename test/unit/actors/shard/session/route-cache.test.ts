import test from 'ava';
import { generate } from 'mqtt-packet';
import { RouteCache } from '../../../../../src/actors/shard/session/route-cache.ts';
import { Framer } from '../../../../../src/mqtt/framer.ts';
import { PublishView } from '../../../../../src/mqtt/publish-view.ts';

function lookUp(cache, scope, topic, fields = {}) {
  const bytes = generate({ cmd: 'publish', topic, payload: 'x', qos: 1, messageId: 1, ...fields });
  const [frame, view] = [new Framer(200), new PublishView()];
  frame.scan(bytes, 0, bytes.length, 4);
  view.read(bytes, frame, 4);
  return cache.get(scope, bytes, view, 0);
}

test('a route serves only its owner, topic, flags and generation, even if hashes collide', (t) => {
  const registry = { generation: 0 };
  const cache = new RouteCache(registry);
  const own = cache.scopeOf({ tenantId: 'T', deviceId: 'A' });
  const fields = { attributes: { qos: 1, retain: false }, template: { size: 1 }, expiresAt: 1, generation: 0 };
  const route = cache.add(own, { kind: 'telemetry', topic: { name: 't//ü' }, ...fields });
  t.is(lookUp(cache, cache.scopeOf({ tenantId: 'T', deviceId: 'A' }), 't//ü'), route);
  t.is(lookUp(cache, { ...cache.scopeOf({ tenantId: 'U', deviceId: 'A' }), hash: own.hash }, 't//ü'), undefined);
  t.is(lookUp(cache, { ...own, hash: own.hash ^ 1 }, 't//ü', { retain: true }), undefined);
  t.is(lookUp(cache, own, 't//ä'), undefined);
  registry.generation++;
  t.is(lookUp(cache, own, 't//ü'), undefined);
});
