// Attaches the links that the adapter would need for one tenant, as `mooring check` does.

import type { AmqpClient } from '../amqp/client.ts';
import type { Link, LinkFailure } from '../amqp/link.ts';
import { RELEASED } from '../amqp/outcome.ts';
import type { Settings } from '../config/settings.ts';
import { DEVICE_NOTIFICATIONS, TENANT_NOTIFICATIONS } from '../hono/addresses.ts';
import { within } from '../util/within.ts';

/** Stands for a device, an instance and a reply id. */
const OWN_ID = 'mooring-check';
/** Some peers refuse a link by attaching it and closing it at once. */
const SETTLE_MS = 100;
const HARMLESS_TO_SENDER: readonly (string | undefined)[] = ['amqp:unauthorized-access', 'amqp:resource-locked'];

export interface LinkProbe {
  readonly role: Link['role'];
  /** Hono's. The problem names the peer's own. */
  readonly address: string;
  readonly problem: string | undefined;
}

type Needed = readonly [role: Link['role'], address: string];

/** One link at a time, so that a peer that ends the connection over one is blamed for that one alone. */
export async function probeLinks(
  client: AmqpClient,
  settings: Settings,
  peer: 'messaging' | 'command',
  tenantId: string,
): Promise<LinkProbe[]> {
  const probes: LinkProbe[] = [];
  for (const [role, address] of neededLinks(settings, peer, tenantId)) {
    const refusal = await attach(client, role, address);
    // The queue for a response is the application's to make.
    const isExpected = address.startsWith('command_response/') && refusal?.condition === 'amqp:not-found';
    probes.push({ role, address, problem: isExpected ? undefined : refusal?.detail });
  }
  return probes;
}

function neededLinks(settings: Settings, peer: 'messaging' | 'command', tenantId: string): Needed[] {
  const { peers, rules, commandRouting, registryNotifications } = settings;
  const response: Needed = ['sender', `command_response/${tenantId}/${OWN_ID}`];
  const messaging: Needed[] = [
    ['sender', `telemetry/${tenantId}`],
    ['sender', `event/${tenantId}`],
  ];
  if (registryNotifications) {
    messaging.push(['receiver', TENANT_NOTIFICATIONS], ['receiver', DEVICE_NOTIFICATIONS]);
  }
  const own =
    commandRouting.scheme === 'control-links' ? `control/${tenantId}/${OWN_ID}` : `command_internal/${OWN_ID}`;
  // A Command Router takes the tenant's commands and passes them on itself.
  const command: Needed[] =
    commandRouting.scheme === 'command-router'
      ? [['receiver', own]]
      : [
          ['receiver', `command/${tenantId}`],
          ['receiver', own],
          ['sender', own],
        ];
  (rules.uniformMessages ? messaging : command).push(response);
  if (peer === 'command') return command;
  return peers.command === peers.messaging ? [...messaging, ...command] : messaging;
}

async function attach(client: AmqpClient, role: Link['role'], address: string): Promise<LinkFailure | undefined> {
  if (!client.up) await within(client.settings.connectTimeoutMs, new Promise<void>((up) => client.whenUp.add(up)));
  const link = role === 'sender' ? client.openSender(address) : openWithoutCredit(client, address);
  if (link === undefined) return client.unavailable();
  const lost = new Promise<LinkFailure>((resolve) => {
    link.onLost = resolve;
  });
  const refusal = (await link.attached) ?? (await within(SETTLE_MS, lost));
  link.close();
  // RabbitMQ 3 tells only a receiver that the queue behind a rewrite rule is missing.
  const isUnchecked = client.product === 'rabbitmq3' && role === 'sender' && link.address.startsWith('/amq/queue/');
  if (refusal !== undefined || !isUnchecked) return refusal;
  const ofReceiver = await attach(client, 'receiver', address);
  if (ofReceiver === undefined || HARMLESS_TO_SENDER.includes(ofReceiver.condition)) return undefined;
  return {
    ...ofReceiver,
    detail: `${link.address} seems not to exist, so its messages would be lost: ${ofReceiver.detail}`,
  };
}

function openWithoutCredit(client: AmqpClient, address: string): Link | undefined {
  const receiver = client.openReceiver(address, (delivery) => delivery.settle(RELEASED));
  receiver?.setWindow(0);
  return receiver;
}
