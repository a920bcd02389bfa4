// A connection, as the console's API shows it.
import { parseCertificate } from '../../../hono/x509/certificate.ts';
import type { Version } from '../../../mqtt/framer.ts';
import type { ConnectionDetails, ConnectionSummary, TlsDetails } from '../../../observability/console-api.ts';
import { clip, shownTopic } from '../../../observability/shown-text.ts';
import type { Client } from '../session/client.ts';
import type { Session } from '../session/session.ts';
import type { TlsConnection } from '../session/transport.ts';
import type { RecentRefusals } from './recent-refusals.ts';

const MAX_LISTED = 200;
const LOGINS = { 'hashed-password': 'password', 'x509-cert': 'certificate', rpk: 'token' } as const;

export function mqttVersionOf(version: Version): ConnectionSummary['mqttVersion'] {
  return version === 5 ? '5' : version === 3 ? '3.1' : '3.1.1';
}

export function loginOf({ permissions: { credentials } }: Client): ConnectionSummary['login'] {
  return credentials ? LOGINS[credentials.used.type] : 'anonymous';
}

export function summaryOf(session: Session, id: string, refusals: RecentRefusals): ConnectionSummary {
  const { identity, permissions, transport, publisher, subscriptions } = session;
  return {
    id,
    tenantId: clip(identity?.tenantId),
    deviceId: clip(identity?.deviceId),
    authId: clip(permissions.credentials?.used.authId),
    clientId: clip(session.clientId ?? ''),
    address: transport.address,
    transport: transport.scheme,
    mqttVersion: mqttVersionOf(session.capabilities.version),
    login: loginOf(session),
    connectedAt: session.openedAtSeconds * 1000,
    silentSeconds: session.silentSeconds,
    counts: {
      messages: publisher?.messages ?? 0,
      payloadBytes: publisher?.payloadBytes ?? 0,
      unanswered: publisher?.unanswered ?? 0,
      commands: subscriptions?.commands?.writer?.written ?? 0,
      refusals: refusals.of(session).total,
      subscriptions: subscriptions?.size ?? 0,
      devices: permissions.otherDevices,
    },
  };
}

export function detailsOf(session: Session, id: string, refusals: RecentRefusals, shard: string): ConnectionDetails {
  const { tls } = session.transport;
  const grants = session.subscriptions?.grants().take(MAX_LISTED) ?? [];
  return {
    ...summaryOf(session, id, refusals),
    shard,
    tls: tls && tlsOf(tls),
    tokenValidUntil: session.identity?.validUntil,
    keepAliveSeconds: session.keepAliveSeconds,
    hasWill: session.hasWill,
    subscriptions: Array.from(grants, ({ filter, qos }) => ({ filter: shownTopic(filter.text), qos })),
    devices: Array.from(session.permissions.others().take(MAX_LISTED), ({ tenantId, deviceId }) => ({
      tenantId: clip(tenantId),
      deviceId: clip(deviceId),
    })),
    refusals: refusals.of(session).records,
  };
}

function tlsOf(socket: TlsConnection): TlsDetails {
  const der = socket.getPeerX509Certificate()?.raw;
  const leaf = der && parseCertificate(der);
  return {
    version: socket.getProtocol() ?? undefined,
    cipherSuite: socket.getCipher()?.standardName,
    serverName: clip(socket.servername || undefined),
    resumed: socket.isSessionReused(),
    certificate: leaf && { subject: clip(leaf.subject), issuer: clip(leaf.issuer), notAfter: leaf.notAfter },
  };
}
