import { BlockList, isIPv6 } from 'node:net';
import type { AddressRange } from '../../../config/settings.ts';
import { type Accepted, socketOf } from '../../../mailboxes/shard.ts';
import type { Framer } from '../../../mqtt/framer.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import type { BaseTransport, TransportContext } from './base.ts';
import { Output } from './output.ts';
import { type NextLayer, StreamTransport } from './stream.ts';
import { TcpHandleTransport } from './tcp-handle.ts';

export interface Transports extends TransportContext {
  open(accepted: Accepted): BaseTransport;
  close(): void;
}

/** Builds each socket's layers, as its port asks. TLS and WebSocket are loaded only if a port needs them. */
export async function createTransports(context: ActorContext, limits: Framer): Promise<Transports> {
  const { settings, counters, id } = context;
  const { secure, webSocket, secureWebSocket, proxies, tcpKeepAliveMs } = settings.mqtt;
  const tls = secure && new (await import('./tls-terminator.ts')).TlsTerminator(secure, context);
  const webSockets = (webSocket ?? secureWebSocket) && new (await import('./websocket.ts')).WebSocketAcceptor(limits);
  const serve: NextLayer = (stream, transport) =>
    transport.scheme === 'ws' || transport.scheme === 'wss' ? webSockets?.accept(stream, transport) : transport.start();

  const transports: Transports = {
    output: new Output(),
    lingering: new Map(),
    tcpKeepAliveMs,
    isProxy: matcherOf(proxies),
    socketClosed: () => Atomics.sub(counters.sockets, id.index, 1),
    open(accepted) {
      const { scheme } = accepted;
      if ('handle' in accepted && scheme === 'mqtt') return new TcpHandleTransport(accepted.handle, transports);
      if (tls && (scheme === 'mqtts' || scheme === 'wss')) return tls.open(accepted, transports, serve);
      const socket = socketOf(accepted);
      const transport = new StreamTransport(socket, scheme, transports);
      const stopPeeking = transport.peek(() => {
        stopPeeking();
        serve(socket, transport);
      });
      return transport;
    },
    close() {
      for (const transport of transports.lingering.keys()) transport.destroy();
      tls?.close();
    },
  };
  return transports;
}

function matcherOf(ranges: readonly AddressRange[]): (host: string) => boolean {
  const familyOf = (host: string): 'ipv4' | 'ipv6' => (isIPv6(host) ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const { network, prefix } of ranges) list.addSubnet(network, prefix, familyOf(network));
  return (host) => ranges.length > 0 && list.check(host, familyOf(host));
}
