// The console's answers, for a terminal.
import type {
  ConnectionDetails,
  ConnectionSummary,
  Incident,
  InstanceList,
  RegisteredDevice,
  TraceEvent,
  TraceSummary,
} from '../observability/console-api.ts';
import { printable } from '../util/printable.ts';
import { table } from './help.ts';

const HEADINGS = ['ID', 'TENANT', 'DEVICE', 'CLIENT ID', 'ADDRESS', 'TRANSPORT', 'CONNECTED', 'MESSAGES'];

export function connectionTable(connections: readonly ConnectionSummary[], withInstance: boolean): string {
  const rows = connections.map(
    ({ id, tenantId, deviceId, clientId, address, transport, connectedAt, counts, instance }) => [
      id,
      tenantId,
      deviceId,
      clientId,
      address,
      transport,
      dateOf(connectedAt),
      counts.messages,
      ...(withInstance ? [instance] : []),
    ],
  );
  return columns(withInstance ? [...HEADINGS, 'INSTANCE'] : HEADINGS, rows);
}

export function instanceTable({ instances }: InstanceList): string {
  const rows = instances.map(({ name, alive, ready, load, version, seenAt }) => {
    const now = alive ? load : undefined;
    const state = alive ? (ready ? 'ready' : 'not ready') : `silent since ${dateOf(seenAt)}`;
    const usage = now ? [`${Math.round(now.cpuPercent)} %`, `${Math.round(now.rssBytes / 2 ** 20)} MiB`] : ['-', '-'];
    return [name, state, now?.connections, now?.forwardedPerSecond, ...usage, version];
  });
  return columns(['INSTANCE', 'STATE', 'CONNECTIONS', 'MESSAGES/S', 'CPU', 'MEMORY', 'VERSION'], rows);
}

export function deviceTable(devices: readonly RegisteredDevice[]): string {
  const incident = (last: Incident | undefined): string | undefined => last && `${dateOf(last.at)} ${last.reason}`;
  const rows = devices.map(
    ({ tenantId, deviceId, connected, instance, via, lastSeen, lastDisconnect, lastRefusal }) => [
      tenantId,
      deviceId,
      connected ? `on ${instance}${via === undefined ? '' : ` via ${via}`}` : 'no',
      lastSeen === undefined ? 'never' : dateOf(lastSeen),
      incident(lastDisconnect),
      incident(lastRefusal),
    ],
  );
  return columns(['TENANT', 'DEVICE', 'CONNECTED', 'LAST SEEN', 'LAST DISCONNECT', 'LAST REFUSAL'], rows);
}

export function traceTable(traces: readonly TraceSummary[]): string {
  const rows = traces.map(({ id, state, filter: { tenant, device, clientId, address }, startedAt }) => [
    id,
    state,
    tenant,
    device,
    clientId,
    address,
    dateOf(startedAt),
  ]);
  return columns(['ID', 'STATE', 'TENANT', 'DEVICE', 'CLIENT ID', 'ADDRESS', 'STARTED'], rows);
}

function columns(headings: readonly string[], rows: readonly (string | number | null | undefined)[][]): string {
  const all = [headings, ...rows.map((row) => row.map((cell) => printable(String(cell ?? '-'))))];
  const widths = headings.map((_, column) => Math.max(...all.map((row) => row[column]?.length ?? 0)));
  return all
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function connectionText(connection: ConnectionDetails): string {
  const { tls, counts, tokenValidUntil, keepAliveSeconds } = connection;
  const { certificate } = tls ?? {};
  const devices = connection.devices.map(({ tenantId, deviceId }) =>
    connection.tenantId ? deviceId : `${tenantId}/${deviceId}`,
  );
  const refusals = connection.refusals.map(
    ({ at, reason, detail, topic, count }) =>
      `${dateOf(at)} ${reason}${topic ? ` on ${topic}` : ''}: ${detail}${count > 1 ? ` (${count} times)` : ''}`,
  );
  const facts: Record<string, string | undefined | string[]> = {
    Tenant: connection.tenantId,
    Device: connection.deviceId,
    'Client id': connection.clientId,
    Address: connection.address,
    Transport: `${connection.transport}, MQTT ${connection.mqttVersion}`,
    TLS: tls && [tls.version, tls.cipherSuite, tls.serverName, tls.resumed && 'resumed'].filter(Boolean).join(', '),
    Certificate:
      certificate && `${certificate.subject}, from ${certificate.issuer}, until ${dateOf(certificate.notAfter)}`,
    Login: connection.authId ? `${connection.login}, as ${connection.authId}` : connection.login,
    'Token valid until': tokenValidUntil === undefined ? undefined : dateOf(tokenValidUntil),
    Connected: `${dateOf(connection.connectedAt)}, on ${connection.shard}`,
    Instance: connection.instance,
    'Keep-alive': `${keepAliveSeconds ? `${keepAliveSeconds} s` : 'none'}, last heard ${connection.silentSeconds} s ago`,
    Will: connection.hasWill ? 'yes' : undefined,
    Messages: `${counts.messages}, with ${counts.payloadBytes} bytes of payload; ${counts.unanswered} unanswered`,
    Commands: String(counts.commands),
    Subscriptions: listed(
      connection.subscriptions.map(({ filter, qos }) => `${filter} (QoS ${qos})`),
      counts.subscriptions,
    ),
    'Acts for': counts.devices > 0 ? listed(devices, counts.devices) : undefined,
    Refusals: [String(counts.refusals), ...refusals],
  };
  const rows = Object.entries(facts).flatMap(([name, lines = []]) =>
    [lines].flat().map((line, at) => [at === 0 ? name : '', printable(line)] as const),
  );
  return `Connection ${printable(connection.id)}\n${table(rows)}`;
}

export function eventText({ at, connection = '-', type, name, fields, failure, payload }: TraceEvent): string {
  const pairs = Object.entries(fields).map(([key, value]) => {
    const isWord = typeof value !== 'string' || /^[^\s"]+$/.test(value);
    return `${key}=${isWord ? value : JSON.stringify(value)}`;
  });
  const cause = failure ? [`(${failure.reason}: ${failure.detail})`] : [];
  const time = `${dateOf(at).slice(-8)}.${String(Math.floor(at % 1000)).padStart(3, '0')}`;
  const line = printable([time, connection, type.padEnd(10), name, ...pairs, ...cause].join(' '));
  if (payload === undefined) return line;
  const label = payload.encoding === 'base64' ? 'payload in Base64' : 'payload';
  return `${line}\n    ${label}: ${printable(payload.data)}${payload.truncated ? '…' : ''}`;
}

function listed(items: string[], total: number): string[] {
  if (total === 0) return ['none'];
  return total > items.length ? [...items, `and ${total - items.length} more`] : items;
}

/** In local time. Sweden writes dates as ISO 8601 does. */
function dateOf(at: number): string {
  return new Date(at).toLocaleString('sv');
}
