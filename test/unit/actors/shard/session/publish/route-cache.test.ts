import test from 'ava';
import { generate } from 'mqtt-packet';
import { RouteCache } from '../../../../../../src/actors/shard/session/publish/route-cache.ts';
import { Framer } from '../../../../../../src/mqtt/framer.ts';
import { PublishView } from '../../../../../../src/mqtt/publish-view.ts';

function packet(topic, fields = {}) {
  const publish = { cmd: 'publish', topic, payload: 'x', qos: 1, messageId: 1, ...fields };
  const bytes = generate(publish, { protocolVersion: 5 });
  const [frame, view] = [new Framer(200), new PublishView()];
  frame.scan(bytes, 0, bytes.length, 5);
  view.read(bytes, frame, 5);
  return view;
}

function add(cache, topic, fields, devices = 0) {
  const view = packet(topic, fields);
  const route = { template: { size: 200 }, signature: view.signature() };
  cache.add(route, view, devices);
  return route;
}

test('a route serves only its topic, flags and properties', (t) => {
  const cache = new RouteCache();
  const properties = { contentType: 'a/b' };
  const [plain, typed] = [add(cache, 't//ü'), add(cache, 't//ü', { properties })];
  t.is(cache.get(packet('t//ü', { messageId: 9, payload: 'other', dup: true })), plain);
  t.is(cache.get(packet('t//ü', { properties })), typed);
  const others = [{ retain: true }, { qos: 0 }, { topic: 't//ä' }, { properties: { contentType: 'a/c' } }];
  for (const fields of others) t.is(cache.get(packet('t//ü', fields)), undefined);
});

test('a route whose hash collides is not used', (t) => {
  const cache = new RouteCache();
  const first = add(cache, 't//a');
  first.signature = add(cache, 't//b').signature;
  t.is(cache.get(packet('t//a')), undefined);
});

test("routes are bounded in bytes, and a gateway's bound follows its devices", (t) => {
  const kept = (topics, devices) => {
    const cache = new RouteCache();
    for (const topic of topics) add(cache, topic, {}, devices);
    return topics.filter((topic) => cache.get(packet(topic))).length;
  };
  const numbered = (length, prefix) => Array.from({ length }, (_, index) => `${prefix}${index}`);
  t.is(kept(numbered(1000, `t/?${'x'.repeat(1700)}`), 0), 3);
  t.is(kept(numbered(70_000, 't//'), 70_000), 70_000);
});
