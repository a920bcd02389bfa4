import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { ConnectionDetails, RefusalRecord } from '../../observability/console-api.ts';
import { type CallError, call, useGet } from '../api.ts';
import { bytes, date, duration, moment, whole } from '../format.ts';
import { linkTo, type Query } from '../location.ts';
import { Badge, Card, Facts, Heading, Notice, Text, Tiles } from '../parts/basics.tsx';
import { RegisteredMatches } from '../parts/devices.tsx';
import { type Column, Table } from '../parts/table.tsx';

const TRANSPORTS = { mqtt: 'TCP', mqtts: 'TLS', ws: 'WebSocket', wss: 'WebSocket over TLS' };

const SUBSCRIPTION_COLUMNS: readonly Column<ConnectionDetails['subscriptions'][number]>[] = [
  { title: 'Filter', cell: ({ filter }) => filter },
  { title: 'QoS', kind: 'number', cell: ({ qos }) => qos },
];

const DEVICE_COLUMNS: readonly Column<ConnectionDetails['devices'][number]>[] = [
  { title: 'Device', cell: ({ deviceId }) => deviceId },
  { title: 'Tenant', cell: ({ tenantId }) => tenantId },
  {
    title: '',
    kind: 'number',
    cell: ({ tenantId: tenant, deviceId: device }) => (
      <>
        <a href={linkTo('commands', { tenant, device })}>Commands</a> ·{' '}
        <a href={linkTo('trace', { tenant, device })}>Trace</a>
      </>
    ),
  },
];

const REFUSAL_COLUMNS: readonly Column<RefusalRecord>[] = [
  { title: 'Time', cell: ({ at }) => <time>{moment(at)}</time> },
  { title: 'Reason', cell: ({ reason }) => <Badge tone="bad">{reason}</Badge> },
  { title: 'Topic', cell: ({ topic }) => topic },
  { title: 'In a row', kind: 'number', cell: ({ count }) => whole(count) },
  { title: 'What happened', kind: 'prose', cell: ({ detail }) => detail },
];

export function ConnectionPage({ id, query }: { id: string; query: Query }): JSX.Element | null {
  const path = `api/connections/${encodeURIComponent(id)}`;
  const { answer: connection, error } = useGet<ConnectionDetails>(path);
  const [step, setStep] = useState<'idle' | 'asking' | 'done' | CallError>('idle');
  if (connection === undefined && error?.status === 404) {
    return (
      <>
        <Heading title={<Text value={query.device ?? query.clientId ?? `Connection ${id}`} />} />
        <Ended {...query} />
      </>
    );
  }
  if (connection === undefined) return error ? <Notice>{error.message}.</Notice> : null;

  const { tenantId: tenant, deviceId: device, clientId, counts } = connection;
  const filter = device === undefined ? { clientId } : { tenant, device };
  const search = device ?? clientId;
  const hasEnded = step === 'done' || error?.status === 404;
  const problem = typeof step === 'object' ? step : error;
  const disconnect = (): Promise<void> => call('DELETE', path).then(() => setStep('done'), setStep);
  return (
    <>
      <Heading
        title={
          <>
            <Text value={search} />{' '}
            <Badge tone={hasEnded || error ? 'bad' : 'good'}>
              {hasEnded ? 'Disconnected' : error ? 'No answer' : 'Connected'}
            </Badge>
          </>
        }
      >
        <a class="button primary" href={linkTo('trace', filter)}>
          Trace
        </a>
        {device !== undefined && (
          <a class="button" href={linkTo('commands', filter)}>
            Commands
          </a>
        )}
        {!hasEnded && (
          <button type="button" class="danger" disabled={step === 'asking'} onClick={() => setStep('asking')}>
            Disconnect
          </button>
        )}
      </Heading>
      {step === 'asking' && !hasEnded && (
        <Notice>
          End this connection? The device may connect again, unless you disable it in the registry.
          <button type="button" class="danger" onClick={disconnect}>
            Yes, disconnect
          </button>
          <button type="button" onClick={() => setStep('idle')}>
            Cancel
          </button>
        </Notice>
      )}
      {hasEnded ? <Ended {...filter} /> : problem && <Notice>{problem.message}.</Notice>}
      <Tiles
        tiles={{
          Messages: whole(counts.messages),
          Payload: bytes(counts.payloadBytes),
          Commands: whole(counts.commands),
          Refusals: <span class={counts.refusals > 0 ? 'bad' : undefined}>{whole(counts.refusals)}</span>,
        }}
      />
      <div class="grid short">
        <Card title="Connection">
          <Facts facts={connectionFacts(connection)} />
        </Card>
        <Card title="Login">
          <Facts facts={loginFacts(connection)} />
        </Card>
        <Card title="Subscriptions" aside={partOf(connection.subscriptions, counts.subscriptions)}>
          <Table columns={SUBSCRIPTION_COLUMNS} rows={connection.subscriptions} empty="None, so it gets no commands" />
        </Card>
        <Card title="Devices that it acts for" aside={partOf(connection.devices, counts.devices)}>
          <Table columns={DEVICE_COLUMNS} rows={connection.devices} />
        </Card>
      </div>
      <Card title="Recent refusals" aside={<a href={linkTo('refusals', { search })}>With earlier connections</a>}>
        <Table stacks columns={REFUSAL_COLUMNS} rows={connection.refusals} />
      </Card>
    </>
  );
}

function Ended({ tenant, device, clientId }: Query): JSX.Element {
  const search = device ?? clientId;
  return (
    <>
      <Notice>
        This connection has ended. See <a href={linkTo('refusals', { search })}>why</a>, whether the device{' '}
        <a href={linkTo('clients', { tenant, search })}>is back</a>, or{' '}
        <a href={linkTo('trace', { tenant, device, clientId })}>trace its next attempt</a>.
      </Notice>
      {device && (
        <RegisteredMatches search={tenant && !device.includes('@') ? `${device}@${tenant}` : device} tenant={tenant} />
      )}
    </>
  );
}

function connectionFacts(connection: ConnectionDetails): Record<string, string | undefined> {
  const { keepAliveSeconds, silentSeconds, counts } = connection;
  return {
    'Client id': connection.clientId,
    Address: connection.address,
    Transport: `MQTT ${connection.mqttVersion} on ${TRANSPORTS[connection.transport]}`,
    Connected: date(connection.connectedAt),
    'Keep-alive': keepAliveSeconds > 0 ? `${keepAliveSeconds} s` : 'none',
    'Last heard': `${duration(silentSeconds * 1000)} ago`,
    Unanswered: `${whole(counts.unanswered)} messages`,
    Will: connection.hasWill ? 'yes' : undefined,
    Instance: connection.instance,
    Id: `${connection.id} on ${connection.shard}`,
  };
}

function loginFacts({ tls, tokenValidUntil, ...connection }: ConnectionDetails): Record<string, string | undefined> {
  return {
    Tenant: connection.tenantId,
    Device: connection.deviceId,
    'Auth-id': connection.authId,
    Method: connection.login,
    'Token valid until': tokenValidUntil === undefined ? undefined : date(tokenValidUntil),
    TLS: tls ? `${tls.version}${tls.resumed ? ', resumed' : ''}` : 'none',
    'Cipher suite': tls?.cipherSuite,
    'Server name': tls?.serverName,
    Certificate: tls?.certificate?.subject,
    Issuer: tls?.certificate?.issuer,
    'Valid until': tls?.certificate && date(tls.certificate.notAfter),
  };
}

function partOf({ length }: readonly unknown[], total: number): string | undefined {
  return total > length ? `The first ${length} of ${whole(total)}` : undefined;
}
