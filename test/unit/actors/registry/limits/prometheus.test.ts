import { once } from 'node:events';
import { createServer } from 'node:net';
import test from 'ava';
import { Prometheus } from '../../../../../src/actors/registry/limits/prometheus.ts';
import { UsageCounter } from '../../../../../src/actors/registry/limits/usage-counter.ts';
import { loadSettings } from '../../../../../src/config/load.ts';
import { listenHttp } from '../../../../support/http-server.ts';
import { until } from '../../../../support/until.ts';

const result = (value) => JSON.stringify({ data: { result: [{ value: [0, String(value)] }] } });

function prometheusAt(port, more, warn = () => {}) {
  const own = Object.entries({ HOST: '127.0.0.1', PORT: port, CONNECTTIMEOUT: 0, ...more });
  const env = Object.fromEntries(
    own.map(([name, value]) => [`HONO_RESOURCELIMITS_PROMETHEUSBASED_${name}`, String(value)]),
  );
  const { settings } = loadSettings({ argv: ['--hono.mqtt.insecurePort=0'], env });
  return new Prometheus(settings.prometheus, settings, { warn });
}

test('an answer is renewed in the background after its share of the timeout, and awaited once it has expired', async (t) => {
  const { port, requests } = await listenHttp(t, () => result(100 * requests.length));
  const prometheus = prometheusAt(port, { CACHETIMEOUT: 60, CACHEREFRESHDIVISOR: 4, QUERYTIMEOUT: 20_000 });
  const wall = Date.now();
  const counter = new UsageCounter('t', 'bytes', { total: () => 0 }, wall);
  counter.follow({ max: 1000, since: wall - 1000, days: 30 }, wall);
  const usedAt = (seconds) =>
    counter.refresh(prometheus, { wall, monotonic: seconds * 1000 }, () => {}).then(() => counter.used);
  t.deepEqual([await usedAt(0), await usedAt(14), await usedAt(15)], [100, 100, 100]);
  await until(() => counter.used === 200);
  t.is(await usedAt(75), 300);
});

test('the query timeout is sent along, and a Prometheus that overruns it is given up', async (t) => {
  const { port, requests } = await listenHttp(t, () => undefined);
  const warnings = [];
  t.is(await prometheusAt(port, {}, (fields) => warnings.push(fields)).connections('t'), undefined);
  t.deepEqual(warnings, [{ cause: 'no answer in 600 ms' }]);
  t.regex((await until(() => requests[0])).url, /&timeout=500ms$/);
});

test('the connect timeout covers a TLS handshake that never ends', async (t) => {
  const server = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
  t.teardown(() => server.close());
  await once(server, 'listening');
  const warnings = [];
  await prometheusAt(server.address().port, { TLSENABLED: true, CONNECTTIMEOUT: 50 }, (fields) =>
    warnings.push(fields),
  ).connections('t');
  t.deepEqual(warnings, [{ cause: 'no connection in 50 ms' }]);
});
