// The PROXY protocol, versions 1 and 2, with which a load balancer says whom it has a connection from.
import { isIP, SocketAddress } from 'node:net';
import { type Failure, failure } from '../../../hono/failure.ts';
import type { PeerAddress } from '../../../util/peer-address.ts';

const V1_START = Buffer.from('PROXY ');
const V1_MAX_SIZE = 107;
const V1_LINE = /^PROXY (?:UNKNOWN(?: .*)?|TCP([46]) (\S+) (\S+) (\d{1,5}) \d{1,5})$/;
const V2_START = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_SIZE = 16;
/** Leaves ample room for the extensions that cloud balancers add. */
const V2_MAX_SIZE = 4096;
const V2_COMMAND = { local: 0x20, proxy: 0x21 };
/** By the byte that names TCP over IPv4 or IPv6. */
const V2_ADDRESS_SIZES: Readonly<Record<number, number>> = { 17: 4, 33: 16 };
const V2_UNNAMED_SOURCES = [0x00, 0x31];

export interface ProxyHeader {
  readonly size: number;
  /** Undefined if the balancer speaks for itself, as in a health check. */
  readonly source: PeerAddress | undefined;
}

export function beginsWithProxyHeader(bytes: Buffer): boolean {
  return bytes.length >= V1_START.length && (begins(bytes, V1_START) || begins(bytes, V2_START));
}

/** Undefined while more bytes are needed. */
export function readProxyHeader(bytes: Buffer): ProxyHeader | Failure | undefined {
  if (begins(bytes, V1_START)) return readVersion1(bytes);
  return begins(bytes, V2_START) ? readVersion2(bytes) : invalid('is missing');
}

function begins(bytes: Buffer, start: Buffer): boolean {
  const size = Math.min(bytes.length, start.length);
  return bytes[0] === start[0] && start.compare(bytes, 0, size, 0, size) === 0;
}

function readVersion1(bytes: Buffer): ProxyHeader | Failure | undefined {
  const end = bytes.subarray(0, V1_MAX_SIZE).indexOf('\r\n');
  if (end < 0) return bytes.length < V1_MAX_SIZE ? undefined : invalid('is too long');
  const [line, family, host = '', target = '', port] = V1_LINE.exec(bytes.toString('latin1', 0, end)) ?? [];
  if (line !== undefined && family === undefined) return { size: end + 2, source: undefined };
  const isValid = [host, target].every((address) => isIP(address) === Number(family)) && Number(port) <= 0xffff;
  return isValid ? { size: end + 2, source: { host, port: Number(port) } } : invalid('is malformed');
}

function readVersion2(bytes: Buffer): ProxyHeader | Failure | undefined {
  if (bytes.length < V2_FIXED_SIZE) return undefined;
  const [command, protocol = 0] = bytes.subarray(V2_START.length);
  const size = V2_FIXED_SIZE + bytes.readUInt16BE(V2_FIXED_SIZE - 2);
  if (command !== V2_COMMAND.local && command !== V2_COMMAND.proxy) return invalid('has an unknown version or command');
  if (size > V2_MAX_SIZE) return invalid('is too long');
  if (bytes.length < size) return undefined;
  if (command === V2_COMMAND.local || V2_UNNAMED_SOURCES.includes(protocol)) return { size, source: undefined };
  const addressSize = V2_ADDRESS_SIZES[protocol];
  if (addressSize === undefined) return invalid('is not for TCP');
  const portAt = V2_FIXED_SIZE + 2 * addressSize;
  if (portAt + 4 > size) return invalid('ends within its addresses');
  const host = printAddress(bytes.subarray(V2_FIXED_SIZE, V2_FIXED_SIZE + addressSize));
  return { size, source: { host, port: bytes.readUInt16BE(portAt) } };
}

function printAddress(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return new SocketAddress({ family: 'ipv6', address: bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:') }).address;
}

function invalid(fault: string): Failure {
  return failure('proxy-header-invalid', `the PROXY header ${fault}`);
}
