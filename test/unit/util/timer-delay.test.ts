// Delays that a peer or a setting can take beyond what a timer holds.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { httpRequest } from '../../../src/util/http-request.ts';
import { MAX_TIMER_MS } from '../../../src/util/timer-delay.ts';
import { within } from '../../../src/util/within.ts';
import { startPeer } from '../../support/amqp-peer.ts';
import { listenHttp } from '../../support/http-server.ts';

const PAUSE_MS = 100;

test('a wait may be longer than a timer', async (t) => {
  t.is(await within(2 * MAX_TIMER_MS, sleep(PAUSE_MS, 'done')), 'done');
});

test('so may the timeout of an HTTP request', async (t) => {
  const { url } = await listenHttp(t, () => sleep(PAUSE_MS, 'done'));
  const { body } = await httpRequest(new URL(url), { timeoutMs: MAX_TIMER_MS + 1, maxReplyBytes: 100 });
  t.is(String(body), 'done');
});

test('an AMQP connection with the longest idle timeout stays up', async (t) => {
  const { client } = await startPeer(t, {}, { idleTimeoutMs: MAX_TIMER_MS });
  await client.firstAttempt;
  await sleep(PAUSE_MS);
  t.like(client.status(), { up: true, lastError: undefined });
});

test('an AMQP peer that allows the longest silence gets no stream of heartbeats', async (t) => {
  const { peer, client } = await startPeer(t);
  peer.on('connection_open', ({ connection }) => {
    connection.local.open.idle_time_out = 2 ** 32 - 1;
    // The peer's own timer would overflow.
    connection.idle = () => {};
  });
  const [{ connection }] = await once(peer, 'connection_open');
  await client.firstAttempt;
  await sleep(PAUSE_MS);
  const { bytesRead } = connection.socket;
  await sleep(PAUSE_MS);
  t.is(connection.socket.bytesRead, bytesRead);
});
