import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import rhea, { type EventContext } from 'rhea';

/** What most Node applications would write: rhea with its default credit and automatic acceptance. */
export async function listenWithRhea(onPayload: (payload: Buffer) => void): Promise<number> {
  const container = rhea.create_container();
  container.on('receiver_open', ({ receiver }: EventContext) => receiver?.set_target(receiver.target));
  container.on('message', ({ message }: EventContext) => onPayload(message?.body.content));
  // Servers are killed at the end of their trials, of which rhea would otherwise warn.
  container.on('disconnected', () => {});
  const server = container.listen({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  return (server.address() as AddressInfo).port;
}
