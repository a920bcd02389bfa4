import type { Socket } from 'node:net';

export interface PeerAddress {
  readonly host: string;
  readonly port: number;
}

/** Undefined if the connection has been reset already. */
export function peerOf({ remoteAddress: host, remotePort: port = 0 }: Socket): PeerAddress | undefined {
  return host === undefined ? undefined : { host, port };
}

export function printPeer({ host, port }: PeerAddress): string {
  const plain = host.startsWith('::ffff:') && host.includes('.') ? host.slice('::ffff:'.length) : host;
  // A joined string is one object, where a concatenated one keeps its parts.
  return [urlHostOf(plain), port].join(':');
}

/** An IPv6 address gets its brackets. */
export function urlHostOf(host: string): string {
  return host.includes(':') ? `[${host}]` : host;
}
