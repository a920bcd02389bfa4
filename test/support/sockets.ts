import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { createWebSocketStream, WebSocket } from 'ws';

export const SCHEMES = ['mqtt', 'mqtts', 'ws', 'wss'];

/**
 * Resolves to a stream of MQTT bytes, with its layers as `tcp`, `tls` and `webSocket`. `header` is sent before all
 * else, and `from` is a loopback address to connect from.
 */
export async function openSocket(t, port, { scheme = 'mqtt', header, from, tls: tlsOptions, ws = {} } = {}) {
  const tcp = connect({ host: '127.0.0.1', port, localAddress: from, noDelay: true }).on('error', () => {});
  t.teardown(() => tcp.destroy());
  await once(tcp, 'connect');
  if (header) tcp.write(header);
  const isSecure = scheme === 'mqtts' || scheme === 'wss';
  const tls = isSecure ? connectTls({ socket: tcp, rejectUnauthorized: false, ...tlsOptions }) : undefined;
  tls?.on('session', (latestSession) => Object.assign(tls, { latestSession })).on('error', () => {});
  if (tls) await once(tls, 'secureConnect');
  if (!scheme.startsWith('ws')) return Object.assign(tls ?? tcp, { tcp, tls });
  const { path = '/', protocols = 'mqtt', ...options } = ws;
  const createConnection = () => tls ?? tcp;
  const webSocket = new WebSocket(`ws://127.0.0.1:${port}${path}`, protocols, { createConnection, ...options });
  const stream = createWebSocketStream(webSocket, { allowHalfOpen: false }).on('error', () => {});
  await once(webSocket, 'open');
  return Object.assign(stream, { tcp, tls, webSocket });
}

export function proxyV1(host, port) {
  const [family, target] = host.includes(':') ? [6, '::1'] : [4, '127.0.0.1'];
  return Buffer.from(`PROXY TCP${family} ${host} ${target} ${port} 1883\r\n`);
}

/** `rest` is all that follows the length, in hex. */
export function proxyV2(commandAndProtocol, rest = '') {
  const body = Buffer.from(rest.replaceAll(' ', ''), 'hex');
  const start = Buffer.from(`0d0a0d0a000d0a515549540a${commandAndProtocol}`, 'hex');
  return Buffer.concat([start, Buffer.of(body.length >> 8, body.length), body]);
}
